"""What a policy says: types, cells and the split of epsilon. All of it is public."""
