"""All the code that can touch a row, a true count or a key. The guarantee rests on it.

These modules are its whole interface:

- `publishing` counts a source and stores the release. It gives nothing back.
- `discovery` gives noisy counts of the values that many people share, to choose a policy by.
- `opening` gives a stored release's noisy nodes.
- `late` tells how many rows a closed period has gained, to a curator who may read them all.
- `preview` gives true counts, but only to a caller whose own rights have just read the rows.
"""
