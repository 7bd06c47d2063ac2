-- Makes the views that releases have lost, grants them all, and drops what retractions had to leave.
SELECT overlook._unwrap(overlook._curate('repair', '{}')) WHERE EXISTS (SELECT FROM overlook_private.ledger);
