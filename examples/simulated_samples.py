"""Prints 10 minutes of simulated C4-M1, in µV at 128 Hz, with a line for each sample."""

from streamstage.offline.simulator import simulate

for epoch in simulate([0] * 4 + [2] * 8 + [3] * 8, 128):
    print(*epoch[0].round(2), sep="\n")
