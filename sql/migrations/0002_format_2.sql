-- Format 2.

-- Readers. See plpython/overlook_core/server/readers.py.
CREATE SCHEMA overlook_readers;
ALTER TABLE overlook_private.ledger
    ADD readers text[],  -- their names at the time; NULL is every analyst
    DROP CONSTRAINT known_action,
    ADD CONSTRAINT known_action CHECK (action IN ('publish', 'retract', 'set_budget', 'set_readers'));
CREATE INDEX entries_of_a_release ON overlook_private.ledger (release_id, entry);

-- What became of each source. Other people's DDL writes here, and an INSERT waits for no one.
CREATE TABLE overlook_private.source_names (
    source_id uuid REFERENCES overlook_private.sources,
    entry bigint GENERATED ALWAYS AS IDENTITY,
    name text NOT NULL,
    dropped boolean NOT NULL DEFAULT false,
    PRIMARY KEY (source_id, entry)
);
INSERT INTO overlook_private.source_names (source_id, name, dropped)
    SELECT id, last_name, true FROM overlook_private.sources WHERE dropped_at IS NOT NULL;
ALTER TABLE overlook_private.sources DROP dropped_at;
ALTER TABLE overlook_private.sources RENAME last_name TO first_name;

-- The only tables that a virtual release's scans may read. See sql/37_gate.sql.
CREATE TABLE overlook_private.frozen_tables (
    release_id uuid REFERENCES overlook_private.releases ON DELETE CASCADE,
    relation regclass,
    PRIMARY KEY (relation, release_id)
);

-- It gains arguments, and a second function of its name would make every call ambiguous.
DROP FUNCTION IF EXISTS overlook.publish(text, regclass, jsonb);

ALTER TABLE overlook_private.ledger ADD delta numeric NOT NULL DEFAULT 0
    CONSTRAINT only_publishing_spends_delta CHECK (delta = 0 OR delta > 0 AND action = 'publish');

CREATE TYPE overlook.measure_row AS (
    x_bucket integer, x_label text, x_low text, x_high text,
    y_bucket integer, y_label text, y_low text, y_high text,
    sum double precision, sum_ci_low double precision, sum_ci_high double precision,
    mean double precision, mean_ci_low double precision, mean_ci_high double precision
);
