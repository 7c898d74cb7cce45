"""Text that a browser, a spreadsheet or matplotlib would like to treat as something else."""

IDS = [
    "<script>document.title='ran'</script>",
    "=1+1",
    "007",
    "7",
    "__proto__",
    "constructor",
    'a,"b"',
    "'-1",
    r"$\frac$",
    "Ñandú 鯨",
    "{{ title }}",
]
LABEL = r"_<img src=x onerror=document.title='ran'> $\no$"
