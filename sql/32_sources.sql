-- Following sources through other people's DDL, which must never wait for us. So these triggers lock no row that
-- a curator writes, and read no view, as an install replaces those.
-- Each first checks its rights: after a restore without grants, doing nothing is better than failing every
-- such statement in the database.

CREATE OR REPLACE FUNCTION overlook_private.last_name(source overlook_private.sources)
RETURNS text LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(
        (SELECT name FROM overlook_private.source_names WHERE source_id = source.id ORDER BY entry DESC LIMIT 1),
        source.first_name)
$$;
COMMENT ON FUNCTION overlook_private.last_name(overlook_private.sources) IS 'Internal. The name under which a source was last seen.';

-- A dropped table's OID could come to name another, here or after a restore. Its ledger stays.
CREATE OR REPLACE FUNCTION overlook_private.unlink_dropped_sources()
RETURNS event_trigger LANGUAGE plpgsql VOLATILE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
DECLARE
    dropped record;
BEGIN
    IF NOT has_schema_privilege('overlook_private', 'USAGE') THEN
        RETURN;
    END IF;
    FOR dropped IN
        SELECT objid::regclass AS relation, object_identity FROM pg_event_trigger_dropped_objects()
        WHERE classid = 'pg_class'::regclass AND objsubid = 0 AND NOT is_temporary AND objid IN (
            SELECT relation::oid FROM overlook_private.source_relations
            UNION ALL SELECT relation::oid FROM overlook_private.frozen_tables)
    LOOP
        WITH link AS (DELETE FROM overlook_private.source_relations WHERE relation = dropped.relation RETURNING source_id)
        INSERT INTO overlook_private.source_names (source_id, name, dropped)
            SELECT source_id, dropped.object_identity, true FROM link;
        DELETE FROM overlook_private.frozen_tables WHERE relation = dropped.relation;
    END LOOP;
END
$$;
COMMENT ON FUNCTION overlook_private.unlink_dropped_sources() IS 'Internal. Parts a dropped source from its budget.';

CREATE OR REPLACE FUNCTION overlook_private.note_renamed_sources()
RETURNS event_trigger LANGUAGE plpgsql VOLATILE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
DECLARE
    renamed record;
BEGIN
    IF NOT has_schema_privilege('overlook_private', 'USAGE') THEN
        RETURN;
    END IF;
    FOR renamed IN
        SELECT id, name FROM pg_event_trigger_ddl_commands()
        JOIN (overlook_private.source_relations JOIN pg_class ON pg_class.oid = relation)
          ON (classid, objid) IN (('pg_class'::regclass, pg_class.oid), ('pg_namespace'::regclass, relnamespace))
        JOIN overlook_private.sources ON id = source_id,
        LATERAL (SELECT identity FROM pg_identify_object('pg_class'::regclass, pg_class.oid, 0)) AS today(name)
        WHERE name <> overlook_private.last_name(sources)
    LOOP
        INSERT INTO overlook_private.source_names (source_id, name) VALUES (renamed.id, renamed.name);
    END LOOP;
END
$$;
COMMENT ON FUNCTION overlook_private.note_renamed_sources() IS 'Internal. Keeps each source''s last name current.';

-- A dump that leaves one source out restores no link at all.
CREATE OR REPLACE FUNCTION overlook_private.relink_sources()
RETURNS void LANGUAGE sql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
    INSERT INTO overlook_private.source_relations
    SELECT sources.id, pg_class.oid
    FROM overlook_private.sources, pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE NOT EXISTS (SELECT FROM overlook_private.source_relations WHERE source_id = sources.id)
      AND NOT EXISTS (SELECT FROM overlook_private.source_names WHERE source_id = sources.id AND dropped)
      AND overlook_private.last_name(sources) = quote_ident(nspname) || '.' || quote_ident(relname)
      AND relkind IN ('r', 'p', 'v', 'm', 'f')
    ON CONFLICT DO NOTHING
$$;
COMMENT ON FUNCTION overlook_private.relink_sources() IS 'Internal. Finds by name the sources that a restore has unlinked.';
SELECT overlook_private.relink_sources();
