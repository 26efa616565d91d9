"""The neural network as mathematics: shapes, and the digital operations between weight layers."""
