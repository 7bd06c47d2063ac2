-- A virtual scan checks that its tables hold no code of a curator's, and then plans its query. An index or
-- statistics on an expression, or a renamed schema, could slip some in between, as such DDL waits for no reader.
--
-- So each scan holds the gate, and reads only its rows of frozen_tables. DDL on one of those tables first updates
-- its row, as ALTER SCHEMA does its own, and then waits until the gate is empty. A scan that comes later finds the
-- row being changed, and stays out until that transaction ends. Both signals reach a standby.
-- DDL on any other table never comes near the gate.

-- Only ever locked. It is a view because pg_dump locks every table.
CREATE OR REPLACE VIEW overlook_private.scan_gate AS SELECT;

-- Format 1 kept no list, and a dump that leaves one frozen table out restores none.
WITH RECURSIVE members(release_id, relation) AS (
    SELECT id, relation::oid FROM overlook_private.releases JOIN overlook_private.source_relations USING (source_id)
    WHERE summary ->> 'storage' = 'virtual' AND id NOT IN (SELECT release_id FROM overlook_private.frozen_tables)
    UNION SELECT release_id, inhrelid FROM members JOIN pg_inherits ON inhparent = relation
    JOIN pg_class ON pg_class.oid = inhrelid AND relpersistence <> 't'
)
INSERT INTO overlook_private.frozen_tables TABLE members;

CREATE OR REPLACE FUNCTION overlook_private.enter_gate(release uuid)
RETURNS bigint[] LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    recent bigint := pg_snapshot_xmax(pg_current_snapshot())::text;
BEGIN
    PERFORM FROM overlook_private.scan_gate;
    IF EXISTS (
        SELECT FROM overlook_private.frozen_tables AS frozen
        JOIN pg_class ON pg_class.oid = relation JOIN pg_namespace AS schema ON schema.oid = relnamespace,
        LATERAL (VALUES (frozen.xmin, frozen.xmax), (schema.xmin, schema.xmax)) AS version(maker, changer)
        WHERE release_id = release AND CASE WHEN changer <> '0' AND changer <> maker THEN 'in progress' =
            -- A row holds only the low 32 bits of a transaction's number.
            pg_xact_status((recent + (changer::text::bigint - recent)::bit(32)::integer)::text::xid8) END
    ) THEN
        RAISE lock_not_available;
    END IF;
    RETURN ARRAY(SELECT relation::oid::bigint FROM overlook_private.frozen_tables WHERE release_id = release);
END
$$;
COMMENT ON FUNCTION overlook_private.enter_gate(uuid) IS 'Internal. Holds the gate, and gives the tables that a release may scan.';

CREATE OR REPLACE FUNCTION overlook_private.empty_gate()
RETURNS void LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    LOCK TABLE overlook_private.scan_gate IN ACCESS EXCLUSIVE MODE;
    RAISE raise_exception;  -- only a rollback lets go of a lock
EXCEPTION WHEN raise_exception THEN
    RETURN;
END
$$;
COMMENT ON FUNCTION overlook_private.empty_gate() IS 'Internal. Waits for the virtual scans under way, and holds nothing afterwards.';

CREATE OR REPLACE FUNCTION overlook_private.wait_for_scans()
RETURNS event_trigger LANGUAGE plpgsql VOLATILE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
DECLARE
    -- Such a snapshot may be older than a release, and then does not show which tables are frozen.
    old_snapshot boolean := current_setting('transaction_isolation') IN ('repeatable read', 'serializable');
    changed oid[];
BEGIN
    IF NOT has_schema_privilege('overlook_private', 'USAGE') THEN
        RETURN;
    ELSIF pg_relation_size('overlook_private.frozen_tables') = 0 THEN
        RETURN;
    ELSIF TG_TAG = 'ALTER SCHEMA' THEN
        IF old_snapshot OR EXISTS (
            SELECT FROM overlook_private.frozen_tables JOIN pg_class ON pg_class.oid = relation
            JOIN pg_event_trigger_ddl_commands() ON objid = relnamespace
        ) THEN
            PERFORM overlook_private.empty_gate();
        END IF;
        RETURN;
    END IF;

    changed := ARRAY(
        WITH RECURSIVE indexes(id) AS (  -- an index on a partitioned table comes with one on each partition
            SELECT objid FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass
            UNION SELECT inhrelid FROM pg_inherits JOIN indexes ON inhparent = id)
        SELECT indrelid FROM indexes JOIN pg_index ON indexrelid = id WHERE indexprs IS NOT NULL OR indpred IS NOT NULL
        UNION SELECT stxrelid FROM pg_event_trigger_ddl_commands() JOIN pg_statistic_ext ON oid = objid
        WHERE classid = 'pg_statistic_ext'::regclass AND stxexprs IS NOT NULL);
    -- Freezing a table changes its row of pg_class, and currtid2 finds a row's newest version under any snapshot.
    IF old_snapshot AND EXISTS (
        SELECT FROM unnest(changed) AS id LEFT JOIN pg_class ON oid = id
        WHERE oid IS NULL OR currtid2('pg_catalog.pg_class', pg_class.ctid) <> pg_class.ctid
    ) THEN
        LOCK TABLE overlook_private.scan_gate IN ACCESS EXCLUSIVE MODE;
        RETURN;
    END IF;
    UPDATE overlook_private.frozen_tables SET relation = relation WHERE relation::oid = ANY (changed);
    IF FOUND THEN
        PERFORM overlook_private.empty_gate();
    END IF;
END
$$;
COMMENT ON FUNCTION overlook_private.wait_for_scans() IS 'Internal. Holds back DDL that could change a virtual scan under way.';
