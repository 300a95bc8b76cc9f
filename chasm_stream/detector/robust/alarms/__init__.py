"""From a crossed threshold to an alarm. Real feeds do that every few hundred rows, so all of it is compiled.

`conclusion` runs the rest: `rivals` and `verdict` find the kind and start in the `diagnosis`, and
`explanation` writes the `report` from `involvement`, `new_modes` and `figures`.
"""
