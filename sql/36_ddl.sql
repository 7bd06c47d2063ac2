-- What follows other people's DDL. Each trigger function first checks its rights: after a restore without
-- grants, doing nothing is better than failing every such statement in the database.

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
        SELECT source_id, object_identity
        FROM pg_event_trigger_dropped_objects() JOIN overlook_private.source_relations ON relation::oid = objid
        WHERE classid = 'pg_class'::regclass AND objsubid = 0
    LOOP
        UPDATE overlook_private.sources SET last_name = dropped.object_identity, dropped_at = now()
        WHERE id = dropped.source_id;
        DELETE FROM overlook_private.source_relations WHERE source_id = dropped.source_id;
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
        SELECT id, name FROM overlook_private.named_sources JOIN overlook_private.sources USING (id) WHERE name <> last_name
    LOOP
        UPDATE overlook_private.sources SET last_name = renamed.name WHERE id = renamed.id;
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
    WHERE dropped_at IS NULL AND NOT EXISTS (SELECT FROM overlook_private.source_relations WHERE source_id = sources.id)
      AND last_name = quote_ident(nspname) || '.' || quote_ident(relname) AND relkind IN ('r', 'p', 'v', 'm', 'f')
    ON CONFLICT DO NOTHING
$$;
COMMENT ON FUNCTION overlook_private.relink_sources() IS 'Internal. Finds by name the sources that a restore has unlinked.';
SELECT overlook_private.relink_sources();

-- A virtual scan checks that its tables hold no code of a curator's, and then plans its query. These statements
-- could slip some in between, as they wait for no reader. So they wait at the gate that each scan holds.
CREATE OR REPLACE FUNCTION overlook_private.wait_for_scans()
RETURNS event_trigger LANGUAGE plpgsql VOLATILE SECURITY DEFINER @private_settings@ AS $$
BEGIN
    IF has_schema_privilege('overlook_private', 'USAGE') AND EXISTS (
        SELECT FROM pg_event_trigger_ddl_commands() WHERE schema_name IS DISTINCT FROM 'pg_temp'
        AND NOT (classid = 'pg_class'::regclass
                 AND EXISTS (SELECT FROM pg_index WHERE indexrelid = objid AND indexprs IS NULL AND indpred IS NULL))
    ) THEN
        LOCK TABLE overlook_private.scan_gate IN ACCESS EXCLUSIVE MODE;
    END IF;
END
$$;
COMMENT ON FUNCTION overlook_private.wait_for_scans() IS 'Internal. Holds back DDL that could change a virtual scan under way.';
