"""What one client can cost. docs/gateway.md lists these."""

CONNECTIONS = 500
LOGINS_UNDER_WAY = 200  # beyond these, the oldest gives way
LOGIN_SECONDS = 30.0
STALL_SECONDS = 30.0  # of silence in the middle of a message

SMALL_MESSAGE_BYTES = 10_000  # PostgreSQL's own limit for those that carry no statement and no data
HELD_BYTES = 256 * 1024  # the rest of a longer message flows through unread
MESSAGE_BYTES = 64 * 1024 * 1024
PREPARED_BYTES = 2 * 1024 * 1024
RECENT_BYTES = 256 * 1024  # of translations that are kept for the next time

LONG_TEXT_CHARACTERS = 10_000  # a longer statement waits for its turn to be translated
LONG_TEXTS_AT_ONCE = 4
TURN_SECONDS = 60.0
