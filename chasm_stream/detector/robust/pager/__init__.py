"""The one way from evidence to a page.

`conclusion` gathers the evidence that needs no long memory, such as a chart's alarm. `news` asks whether the
key's known faults account for a rare score, `signs` whether each of them still shows, and `excuses` whether
a change matters. `rules` raises absences, and what `given` and `limits` find.
`transitions` takes the answers through the state machine, and reports pages and ends.
"""
