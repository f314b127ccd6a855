"""These factors turn the code's SI units into those that people read and write."""

J_PER_KWH = 3.6e6
W_PER_KW = 1e3
KM_H_PER_M_S = 3.6
S_PER_H = 3600
