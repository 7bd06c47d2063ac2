-- Format 1. A released migration is never edited: a change of format is a new file.
-- The installing superuser owns every table, so no role of ours can alter one or lift its guards.

CREATE SCHEMA overlook;
CREATE SCHEMA overlook_private;
CREATE SCHEMA overlook_views;
CREATE SCHEMA overlook_quantized;

CREATE TABLE overlook_private.installation (
    only_row boolean PRIMARY KEY DEFAULT true CONSTRAINT one_installation CHECK (only_row),
    version text NOT NULL,
    format integer NOT NULL,
    api_schema text NOT NULL
);

CREATE TABLE overlook_private.code (
    module text PRIMARY KEY,
    is_package boolean NOT NULL,
    source text NOT NULL,
    compiled bytea  -- see overlook_private.compile
);

CREATE TABLE overlook_private.sources (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    last_name text NOT NULL,
    dropped_at timestamptz,
    budget numeric NOT NULL,
    spent numeric NOT NULL DEFAULT 0,
    CONSTRAINT within_budget CHECK (0 <= spent AND spent <= budget)
);

-- A regclass follows renames and is dumped by name. It stands apart from `sources` so that a
-- dump which leaves a source out still restores the ledger; the others are then found by last_name.
CREATE TABLE overlook_private.source_relations (
    source_id uuid PRIMARY KEY REFERENCES overlook_private.sources,
    relation regclass NOT NULL CONSTRAINT one_source_per_relation UNIQUE
);

CREATE TABLE overlook_private.ledger (
    entry bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    recorded_at timestamptz NOT NULL DEFAULT now(),
    curator text NOT NULL,
    action text NOT NULL CONSTRAINT known_action CHECK (action IN ('publish', 'retract', 'set_budget')),
    source_id uuid NOT NULL REFERENCES overlook_private.sources,
    release_id uuid,
    release text,
    epsilon numeric NOT NULL,
    budget numeric NOT NULL,
    privacy_unit text,
    max_rows integer,
    CONSTRAINT only_publishing_spends CHECK (epsilon >= 0 AND (epsilon > 0) = (action = 'publish'))
);

CREATE TABLE overlook_private.releases (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    name text NOT NULL CONSTRAINT one_release_per_name UNIQUE,
    source_id uuid NOT NULL REFERENCES overlook_private.sources,
    mechanism integer NOT NULL,
    policy jsonb NOT NULL,   -- as the curator wrote it
    layout jsonb NOT NULL,   -- every choice that fixes the noise: types, cells, trees, shares of epsilon
    summary jsonb NOT NULL,  -- what the public views show
    published_at timestamptz NOT NULL DEFAULT now(),
    published_by text NOT NULL
);

CREATE TABLE overlook_private.keys (
    release_id uuid PRIMARY KEY REFERENCES overlook_private.releases ON DELETE CASCADE,
    key bytea NOT NULL CONSTRAINT aes_256_key CHECK (octet_length(key) = 32)
);

-- Snapshot storage. Chunks are padded and encrypted: pg_read_all_data can read TOAST tables.
CREATE TABLE overlook_private.counts (
    release_id uuid REFERENCES overlook_private.releases ON DELETE CASCADE,
    synopsis integer,
    chunk integer,
    sealed bytea NOT NULL,
    PRIMARY KEY (release_id, synopsis, chunk)
);

-- Virtual storage: a keyed digest of each synopsis's true counts.
CREATE TABLE overlook_private.fingerprints (
    release_id uuid REFERENCES overlook_private.releases ON DELETE CASCADE,
    synopsis integer,
    fingerprint bytea NOT NULL,
    PRIMARY KEY (release_id, synopsis)
);

-- Row-level security covers neither TOAST tables nor pg_statistic, so keys stay out of both.
ALTER TABLE overlook_private.keys ALTER key SET STORAGE PLAIN, ALTER key SET STATISTICS 0;
ALTER TABLE overlook_private.counts ALTER sealed SET STORAGE EXTERNAL, ALTER sealed SET STATISTICS 0;

CREATE TYPE overlook.count_row AS (count bigint, ci_low bigint, ci_high bigint);
CREATE TYPE overlook.value_row AS (value double precision, ci_low double precision, ci_high double precision);
CREATE TYPE overlook.quantile_row AS (fraction double precision, value text, ci_low text, ci_high text);
CREATE TYPE overlook.histogram_row AS (
    bucket integer, label text, low text, high text,
    count bigint, ci_low bigint, ci_high bigint, cdf double precision
);
CREATE TYPE overlook.heatmap_row AS (
    x_bucket integer, x_label text, x_low text, x_high text,
    y_bucket integer, y_label text, y_low text, y_high text,
    count bigint, ci_low bigint, ci_high bigint
);
CREATE TYPE overlook.preview_row AS (
    x_bucket integer, x_label text, x_low text, x_high text,
    y_bucket integer, y_label text, y_low text, y_high text,
    true_count bigint, count bigint, ci_low bigint, ci_high bigint
);
