format: 1
description: "Table II: the CNN with P2P variation alone"
extends: paper/fashion-ideal

device: {p2p: 1}
