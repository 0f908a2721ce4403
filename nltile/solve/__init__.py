"""One tile in one round: the noise transform, the model, and the step towards the data."""
