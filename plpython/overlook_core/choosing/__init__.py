"""From a policy with "auto" to one without. It sees only the catalog and discovery's noisy counts."""
