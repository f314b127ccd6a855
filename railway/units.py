"""From SI to what people read."""

J_PER_KWH = 3.6e6
