"use strict";
// Ids and names reach the page only as text nodes, and are never used as keys of plain objects.
const MOST_MATCHES = 16;
const PNG_PIXELS = 2400;
const part = (name) => document.getElementById(`lookup-${name}`);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function png(image) {
  const height = Math.round((PNG_PIXELS * image.naturalHeight) / image.naturalWidth);
  const canvas = element("canvas", { width: PNG_PIXELS, height });
  canvas.getContext("2d").drawImage(image, 0, 0, PNG_PIXELS, height);
  return canvas.toDataURL("image/png");
}

for (const figure of document.querySelectorAll("figure")) {
  const image = figure.querySelector("img");
  const link = (form, properties) =>
    element("a", { className: "save", download: `${figure.dataset.name}.${form}`, href: image.src, ...properties }, form.toUpperCase());
  const raster = link("png", { onclick: () => void (raster.href = png(image)) });
  figure.querySelector("figcaption").append(" ", link("svg"), raster);
}

// Text that a spreadsheet would run gets a leading apostrophe, as in every CSV file that hmmcr writes.
function csvCell(value) {
  if (typeof value !== "string") return value;
  const starts = [...decodeURIComponent(part("fit").dataset.formulaStarts)];
  const safe = starts.includes(value.replace(/^'+/, "")[0]) ? `'${value}` : value;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

const unpacked = new Map();

function animalsOf(option) {
  if (!unpacked.has(option)) {
    const bytes = Uint8Array.from(atob(option.dataset.packed), (character) => character.charCodeAt(0));
    unpacked.set(option, new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json());
  }
  return unpacked.get(option);
}

// A row holds each year's event, and then each year's stages. Before a first capture there may be no probabilities.
function yearsOf(data, index) {
  const row = data.rows[data.rowOf[index]];
  return data.years.map((year, at) => {
    const start = data.years.length + at * data.stages.length;
    const event = row[at] > 0 ? data.events[row[at]] : row[at] < 0 ? "nobody looked" : "";
    const chances = row.slice(start, start + data.stages.length).map((steps) => (steps < 0 ? "" : steps / data.steps));
    return { year, event, mark: row[at] > 0 ? "●" : row[at] < 0 ? "×" : "", chances };
  });
}

function coloured(tag, colour, properties) {
  const made = element(tag, properties);
  made.style.background = colour;
  return made;
}

function column(data, { year, event, mark, chances }) {
  const blocks = chances.map((chance, stage) => {
    const block = coloured("div", data.colours[stage], { title: `${year}, ${data.stages[stage]}: ${chance}` });
    block.style.height = `${100 * chance}%`;
    return block;
  });
  return [
    element("div", { title: event }, mark),
    element("div", { className: "bar" }, ...blocks),
    element("div", { className: "year" }, year),
  ];
}

function show(data, index, stem) {
  const id = data.ids[index];
  const years = yearsOf(data, index);
  const header = ["year", "sighting", ...data.stages];
  const rows = years.map(({ year, event, chances }) => [year, event, ...chances]);
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const rounded = (row) => row.map((cell, at) => (at > 1 && cell !== "" ? cell.toFixed(3) : cell));
  const csv = [["id", ...header], ...rows.map((row) => [id, ...row])].map((row) => `${row.map(csvCell).join(",")}\n`);
  const key = data.stages.map((name, stage) => element("span", {}, coloured("i", data.colours[stage]), name));
  part("name").textContent = id;
  part("key").replaceChildren(...key.filter((_, stage) => years.some(({ chances }) => chances[stage] > 0)));
  part("bars").replaceChildren(...years.flatMap((year) => column(data, year)));
  part("table").replaceChildren(
    element("thead", {}, line("th", header)),
    element("tbody", {}, ...rows.map((row) => line("td", rounded(row)))),
  );
  part("csv").href = `data:text/csv;charset=utf-8,${encodeURIComponent(csv.join(""))}`;
  part("csv").download = `${stem}-stages-${id.replace(/[^\p{L}\p{N}]+/gu, "_")}.csv`;
}

async function search() {
  const option = part("fit").selectedOptions[0];
  const data = await animalsOf(option);
  if (!option.selected) return;
  const typed = part("id").value;
  const wanted = typed.trim().toLowerCase();
  const matches = [...data.ids.keys()].filter((index) => data.ids[index].toLowerCase().includes(wanted));
  const exact = matches.find((index) => data.ids[index] === typed) ?? matches.find((index) => data.ids[index].toLowerCase() === wanted);
  const choice = (index) => element("button", { onclick: () => show(data, index, option.dataset.stem) }, data.ids[index]);
  const total = data.ids.length.toLocaleString("en");
  part("status").textContent = wanted ? `${matches.length.toLocaleString("en")} of ${total} ids match` : `${total} ids`;
  part("matches").replaceChildren(...matches.slice(0, MOST_MATCHES).map(choice));
  part("animal").hidden = !matches.length;
  if (matches.length) show(data, exact ?? matches[0], option.dataset.stem);
}

part("id").addEventListener("input", search);
part("fit").addEventListener("change", search);
search().catch(() => (part("status").textContent = "This browser is too old for the look-up."));
