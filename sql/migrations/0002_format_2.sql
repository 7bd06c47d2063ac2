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

-- Growth. Each closing has a key and counts of its own, under the number of its first period.
CREATE TABLE overlook_private.closings (
    release_id uuid REFERENCES overlook_private.releases ON DELETE CASCADE,
    first_period integer,
    end_period integer NOT NULL CONSTRAINT some_periods CHECK (0 <= first_period AND first_period < end_period),
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    through text NOT NULL,
    closed_at timestamptz NOT NULL DEFAULT now(),
    closed_by text NOT NULL,
    CONSTRAINT each_period_once PRIMARY KEY (release_id, first_period)
);
ALTER TABLE overlook_private.keys ADD closing integer NOT NULL DEFAULT -1,
    DROP CONSTRAINT keys_pkey, ADD PRIMARY KEY (release_id, closing);
ALTER TABLE overlook_private.counts ADD closing integer NOT NULL DEFAULT -1,
    DROP CONSTRAINT counts_pkey, ADD PRIMARY KEY (release_id, synopsis, closing, chunk);
ALTER TABLE overlook_private.ledger ADD period text;  -- the column

-- Pools. Each of a pool's sources has its budget too.
CREATE TABLE overlook_private.pools (
    name text PRIMARY KEY,
    budget numeric NOT NULL,
    spent numeric NOT NULL,
    CONSTRAINT within_budget CHECK (0 <= spent AND spent <= budget)
);
ALTER TABLE overlook_private.sources ADD pool text REFERENCES overlook_private.pools;
ALTER TABLE overlook_private.ledger ADD pool text;
DROP FUNCTION IF EXISTS overlook.set_budget(regclass, numeric);
