-- The public views. Nothing in them comes from a source's rows, and they show only what the current user may read.
-- Each is a security barrier, so that no function of that user's is tried on a hidden row.

CREATE OR REPLACE VIEW overlook.installation AS
    SELECT version, format, api_schema FROM overlook_private.installation;
COMMENT ON VIEW overlook.installation IS 'The installed version, its storage format, and the schema of the private_* functions.';

CREATE OR REPLACE VIEW overlook_private.named_sources AS
    SELECT sources.id, links.relation, sources.budget, sources.spent,
           coalesce(quote_ident(nspname) || '.' || quote_ident(relname), (
               SELECT name FROM overlook_private.source_names WHERE source_id = sources.id ORDER BY entry DESC LIMIT 1
           ), sources.first_name) AS name, sources.pool
    FROM overlook_private.sources
    LEFT JOIN overlook_private.source_relations AS links ON links.source_id = sources.id
    LEFT JOIN pg_class ON pg_class.oid = links.relation
    LEFT JOIN pg_namespace ON pg_namespace.oid = relnamespace;

-- Only ever locked: see ledger.lock.
CREATE OR REPLACE VIEW overlook_private.curators_turn AS SELECT;

-- The views that belong to each release. Those that are expected, install makes again.
CREATE OR REPLACE VIEW overlook_private.release_views AS
    SELECT releases.id AS release_id, schema, views.name, expected, set_aside, pg_class.oid AS relation
    FROM overlook_private.releases, LATERAL (
        WITH noisy AS (
            SELECT view, 'earlier_' || md5(releases.id || view) AS set_aside
            FROM jsonb_to_recordset((summary -> 'synopses') || coalesce(summary -> 'kept_views', '[]')) AS entry(view text)
            WHERE view IS NOT NULL)
        SELECT 'overlook_views', view, true, set_aside FROM noisy
        UNION ALL SELECT 'overlook_views', set_aside, false, NULL FROM noisy  -- see server/repair.py
        UNION ALL SELECT 'overlook_quantized', releases.name, summary -> 'columns' <> '[]', NULL
        UNION ALL SELECT 'overlook_readers', releases.id::text, false, NULL
    ) AS views(schema, name, expected, set_aside)
    JOIN pg_namespace ON nspname = schema
    -- A view that someone else has put into our schemas is not ours. A restore without owners leaves a superuser's.
    LEFT JOIN pg_class ON relnamespace = pg_namespace.oid AND relname = views.name::name AND relkind = 'v'
          AND relowner IN (SELECT oid FROM pg_roles WHERE rolsuper OR rolname = 'overlook_owner');

CREATE OR REPLACE FUNCTION overlook._unit(person text, period text) RETURNS text IMMUTABLE SET search_path = pg_catalog, pg_temp
RETURN 'one ' || coalesce(quote_ident(person), 'row') || coalesce(' in one period of ' || quote_ident(period), '');
COMMENT ON FUNCTION overlook._unit(text, text) IS 'Internal. What a release protects, in words.';

CREATE OR REPLACE VIEW overlook.releases WITH (security_barrier) AS
    SELECT releases.name AS release, sources.name AS source, (policy ->> 'epsilon')::numeric AS epsilon,
           summary ->> 'storage' AS storage, summary #>> '{privacy_unit,column}' AS privacy_unit,
           (summary #>> '{privacy_unit,max_rows}')::integer AS max_rows,
           mechanism, published_at, published_by, policy, sources.relation,
           CASE WHEN restricted THEN ARRAY(
               SELECT pg_get_userbyid(grantee)::text FROM overlook_private.listed_roles
               WHERE list = release_id::text::name AND is_reader ORDER BY 1) END AS readers,
           coalesce((summary ->> 'delta')::numeric, 0) AS delta, coalesce(summary ->> 'noise', 'laplace') AS noise,
           (policy ->> 'together')::numeric::integer AS together,
           overlook._unit(summary #>> '{privacy_unit,column}', summary #>> '{growth,column}') AS unit,
           summary #>> '{growth,column}' AS period_column, last.through AS closed_through, last.closed_at AS refreshed_at,
           (summary #>> '{growth,periods}')::integer - coalesce(last.end_period, 0) AS periods_left,
           summary -> 'discovery' AS discovery
    FROM overlook_private.releases JOIN overlook_private.readable ON release_id = id
    JOIN overlook_private.named_sources AS sources ON sources.id = releases.source_id
    LEFT JOIN LATERAL (SELECT through, closed_at, end_period FROM overlook_private.closings
                       WHERE closings.release_id = releases.id ORDER BY first_period DESC LIMIT 1) AS last ON true;
COMMENT ON VIEW overlook.releases IS
    'One row for each release. relation is NULL once the source is dropped, and readers if every analyst may read it.';

CREATE OR REPLACE VIEW overlook.closings WITH (security_barrier) AS
    SELECT releases.name AS release, through AS closed_through, end_period - first_period AS periods, closed_at, closed_by
    FROM overlook_private.releases JOIN overlook_private.readable ON release_id = id
    JOIN overlook_private.closings USING (release_id);
COMMENT ON VIEW overlook.closings IS 'One row for each time that periods of a growing release were closed.';

CREATE OR REPLACE VIEW overlook.columns WITH (security_barrier) AS
    SELECT releases.name AS release, entry.name AS column_name, entry.position, entry.type, entry.kind, entry.cells,
           entry.low, entry.high, entry.step, entry.timezone, entry.levels, policy -> 'columns' -> entry.name AS spec,
           entry.scale, coalesce(entry.clamp, false) AS clamp, entry.other
    FROM overlook_private.releases JOIN overlook_private.readable ON release_id = id,
    jsonb_to_recordset(summary -> 'columns') AS entry(
        name text, position integer, type text, kind text, cells bigint,
        low text, high text, step text, timezone text, levels integer, scale integer, clamp boolean, other text);
COMMENT ON VIEW overlook.columns IS
    'One row for each published column. type is a built-in type or "enum"; kind is steps, boundaries or values; scale is the s of numeric(p, s).';

CREATE OR REPLACE VIEW overlook.measures WITH (security_barrier) AS
    SELECT releases.name AS release, entry.name AS column_name, entry.type, entry.low, entry.high, entry.unit, entry.scale,
           entry.position
    FROM overlook_private.releases JOIN overlook_private.readable ON release_id = id,
    jsonb_to_recordset(summary -> 'measures') AS entry(
        name text, type text, low numeric, high numeric, unit numeric, scale integer, position integer);
COMMENT ON VIEW overlook.measures IS
    'One row for each measure. Its values are clamped to [low, high], and added up in whole units.';

CREATE OR REPLACE VIEW overlook.synopses WITH (security_barrier) AS
    SELECT releases.name AS release, entry.synopsis, entry.kind, entry.columns, entry.epsilon, entry.cells,
           entry.cell_margin, entry.range_margin, 'overlook_views.' || quote_ident(entry.view) AS view_name,
           entry.bucket_margin, entry.measure, entry.sum_margin, entry.by
    FROM overlook_private.releases JOIN overlook_private.readable ON release_id = id,
    jsonb_to_recordset(summary -> 'synopses') AS entry(
        synopsis integer, kind text, columns text[], epsilon numeric, cells bigint,
        cell_margin bigint, range_margin bigint, view text,
        bucket_margin bigint, measure text, sum_margin double precision, by text[]);
COMMENT ON VIEW overlook.synopses IS
    'One row for each synopsis (kind "counts" or "measure") and distinct count (kind "distinct"), with typical 99% margins and its noisy view.';

-- Curators need every budget. An analyst does not see a source whose releases are all for others.
CREATE OR REPLACE VIEW overlook_private.visible_sources AS
    SELECT * FROM overlook_private.named_sources
    WHERE pg_has_role('overlook_curator', 'USAGE') OR current_user = 'overlook_owner' OR spent = 0
       OR id IN (SELECT source_id FROM overlook_private.readable);

CREATE OR REPLACE VIEW overlook.ledger WITH (security_barrier) AS
    SELECT published.entry, published.release, sources.name AS source, published.epsilon, published.spent,
           sources.budget, published.recorded_at AS published_at, published.curator AS published_by,
           retracted.recorded_at AS retracted_at, published.privacy_unit, published.max_rows,
           retracted.curator AS retracted_by, budgeted.recorded_at AS budget_set_at, budgeted.curator AS budget_set_by,
           published.delta, published.delta_spent, overlook._unit(published.privacy_unit, published.period) AS unit,
           sources.pool
    FROM (SELECT ledger.*, sum(epsilon) OVER so_far AS spent, sum(delta) OVER so_far AS delta_spent
          FROM overlook_private.ledger JOIN overlook_private.sources ON id = source_id WHERE action = 'publish'
          WINDOW so_far AS (PARTITION BY sources.pool, CASE WHEN sources.pool IS NULL THEN id END ORDER BY entry)
    ) AS published
    JOIN overlook_private.readable USING (release_id)
    JOIN overlook_private.named_sources AS sources ON sources.id = published.source_id
    LEFT JOIN overlook_private.ledger AS retracted
           ON retracted.release_id = published.release_id AND retracted.action = 'retract'
    LEFT JOIN (SELECT DISTINCT ON (source_id) source_id, recorded_at, curator FROM overlook_private.ledger
               WHERE action = 'set_budget' ORDER BY source_id, entry DESC) AS budgeted ON budgeted.source_id = sources.id;
COMMENT ON VIEW overlook.ledger IS 'Every release ever published, with the running totals of epsilon and delta spent on its source or pool.';

CREATE OR REPLACE VIEW overlook.history WITH (security_barrier) AS
    SELECT entry, recorded_at, curator, action, sources.name AS source, release, epsilon, ledger.budget, readers, delta,
           ledger.pool
    FROM overlook_private.ledger JOIN overlook_private.visible_sources AS sources ON sources.id = source_id
    WHERE release_id IS NULL OR release_id IN (SELECT release_id FROM overlook_private.readable);
COMMENT ON VIEW overlook.history IS 'Who did what, and when: publish, retract, set_budget and set_readers.';

CREATE OR REPLACE VIEW overlook.budgets WITH (security_barrier) AS
    SELECT name AS source, budget, total.spent, budget - total.spent AS remaining, relation, delta_spent, pool
    FROM overlook_private.visible_sources AS own, LATERAL (
        SELECT sum(spent) AS spent,
               coalesce(sum((SELECT sum(delta) FROM overlook_private.ledger WHERE source_id = id)), 0) AS delta_spent
        FROM overlook_private.sources WHERE id = own.id OR pool = own.pool) AS total;
COMMENT ON VIEW overlook.budgets IS 'Each source''s budget and how much of it is spent, by its whole pool if it has one. relation is NULL once the source is dropped.';
