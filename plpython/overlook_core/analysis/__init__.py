"""Post-processing: from noisy node counts to answers. Nothing here can reach a row, a true count or a key."""
