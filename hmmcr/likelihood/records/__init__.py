"""All that is known of an animal in a year, where that is more than one event.

Start at `record_table.py`, which numbers the distinct records so that the kernels can read them as they read events.
`life_facts.py` reads and checks what a catalogue says of births and deaths.
"""
