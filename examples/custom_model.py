"""A model of your own: a damped oscillator whose position is read, sent between real processes."""

import math

import hushlink

cos, sin = 0.99 * math.cos(0.1), 0.99 * math.sin(0.1)
oscillator = hushlink.Model(
    A=[[cos, sin], [-sin, cos]],
    Q=[[0.0, 0.0], [0.0, 0.02]],
    H=[[1.0, 0.0]],
    R=[[0.01]],
    states=("position", "swing"),
)

result = hushlink.measure(config=hushlink.Config(model=oscillator), tolerance=0.6, steps=3000)
print(f"saved {result.saved:.0%} of the wire bytes, with ANEES {result.as_dict()['anees']:.2f}")
