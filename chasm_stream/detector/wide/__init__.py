"""The profile for wide vectors: time and state grow linearly with the width.

Each row is split into a few factors, which the key learns, and what they leave of each channel:

    readings ─▶ factors ─▶ basis ─▶ a robust key, for changes of dynamics
                   └─▶ residuals ─▶ whole:  shifts of all channels together
                                └─▶ faults: one channel's offset, noise or sticking

`step` joins these, `explanation` words their alarms, and `places` remembers where the vector has been.
"""
