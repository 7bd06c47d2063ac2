-- The public views. Nothing in them comes from a source's rows.

CREATE OR REPLACE VIEW overlook.installation AS
    SELECT version, format, api_schema FROM overlook_private.installation;
COMMENT ON VIEW overlook.installation IS 'The installed version, its storage format, and the schema of the private_* functions.';

CREATE OR REPLACE VIEW overlook_private.named_sources AS
    SELECT sources.id, links.relation, sources.budget, sources.spent,
           coalesce(quote_ident(nspname) || '.' || quote_ident(relname), sources.last_name) AS name
    FROM overlook_private.sources
    LEFT JOIN overlook_private.source_relations AS links ON links.source_id = sources.id
    LEFT JOIN pg_class ON pg_class.oid = links.relation
    LEFT JOIN pg_namespace ON pg_namespace.oid = relnamespace;

-- Only ever locked: see overlook_private.wait_for_scans. It is a view because pg_dump locks every table.
CREATE OR REPLACE VIEW overlook_private.scan_gate AS SELECT;

CREATE OR REPLACE VIEW overlook.releases AS
    SELECT releases.name AS release, sources.name AS source, (policy ->> 'epsilon')::numeric AS epsilon,
           summary ->> 'storage' AS storage, summary #>> '{privacy_unit,column}' AS privacy_unit,
           (summary #>> '{privacy_unit,max_rows}')::integer AS max_rows,
           mechanism, published_at, published_by, policy, sources.relation
    FROM overlook_private.releases JOIN overlook_private.named_sources AS sources ON sources.id = source_id;
COMMENT ON VIEW overlook.releases IS 'One row for each release. relation is NULL once the source is dropped.';

CREATE OR REPLACE VIEW overlook.columns AS
    SELECT releases.name AS release, entry.name AS column_name, entry.position, entry.type, entry.kind, entry.cells,
           entry.low, entry.high, entry.step, entry.timezone, entry.levels, policy -> 'columns' -> entry.name AS spec,
           entry.scale
    FROM overlook_private.releases, jsonb_to_recordset(summary -> 'columns') AS entry(
        name text, position integer, type text, kind text, cells bigint,
        low text, high text, step text, timezone text, levels integer, scale integer);
COMMENT ON VIEW overlook.columns IS
    'One row for each published column. type is a built-in type or "enum"; kind is steps, boundaries or values; scale is the s of numeric(p, s).';

CREATE OR REPLACE VIEW overlook.synopses AS
    SELECT releases.name AS release, entry.synopsis, entry.kind, entry.columns, entry.epsilon, entry.cells,
           entry.cell_margin, entry.range_margin, 'overlook_views.' || quote_ident(entry.view) AS view_name
    FROM overlook_private.releases, jsonb_to_recordset(summary -> 'synopses') AS entry(
        synopsis integer, kind text, columns text[], epsilon numeric, cells bigint,
        cell_margin bigint, range_margin bigint, view text);
COMMENT ON VIEW overlook.synopses IS
    'One row for each synopsis (kind "counts") and distinct count (kind "distinct"), with typical 99% margins and its noisy view.';

CREATE OR REPLACE VIEW overlook.ledger AS
    SELECT published.entry, published.release, sources.name AS source, published.epsilon,
           sum(published.epsilon) OVER (PARTITION BY published.source_id ORDER BY published.entry) AS spent,
           sources.budget, published.recorded_at AS published_at, published.curator AS published_by,
           retracted.recorded_at AS retracted_at, published.privacy_unit, published.max_rows
    FROM overlook_private.ledger AS published
    JOIN overlook_private.named_sources AS sources ON sources.id = published.source_id
    LEFT JOIN overlook_private.ledger AS retracted
           ON retracted.release_id = published.release_id AND retracted.action = 'retract'
    WHERE published.action = 'publish';
COMMENT ON VIEW overlook.ledger IS 'Every release ever published, with the running total of epsilon spent on its source.';

CREATE OR REPLACE VIEW overlook.budgets AS
    SELECT name AS source, budget, spent, budget - spent AS remaining, relation FROM overlook_private.named_sources;
COMMENT ON VIEW overlook.budgets IS 'Each source''s budget and how much of it is spent. relation is NULL once the source is dropped.';
