-- Triggers that keep releases immutable, the ledger append-only, and virtual sources frozen.

CREATE OR REPLACE FUNCTION overlook_private.refuse_change()
RETURNS trigger LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE insufficient_privilege USING
        MESSAGE = format('%s is not allowed on overlook_private.%s', TG_OP, TG_TABLE_NAME),
        HINT = 'A release never changes, and the ledger only grows. overlook.retract removes a release.';
END
$$;
COMMENT ON FUNCTION overlook_private.refuse_change() IS 'Internal. Refuses the statement that fired it.';

CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON overlook_private.ledger
    EXECUTE FUNCTION overlook_private.refuse_change();
CREATE OR REPLACE TRIGGER immutable BEFORE UPDATE OR TRUNCATE ON overlook_private.releases
    EXECUTE FUNCTION overlook_private.refuse_change();
CREATE OR REPLACE TRIGGER immutable BEFORE UPDATE OR TRUNCATE ON overlook_private.keys
    EXECUTE FUNCTION overlook_private.refuse_change();
CREATE OR REPLACE TRIGGER immutable BEFORE UPDATE OR TRUNCATE ON overlook_private.counts
    EXECUTE FUNCTION overlook_private.refuse_change();
CREATE OR REPLACE TRIGGER immutable BEFORE UPDATE OR TRUNCATE ON overlook_private.closings
    EXECUTE FUNCTION overlook_private.refuse_change();
CREATE OR REPLACE TRIGGER immutable BEFORE UPDATE OR TRUNCATE ON overlook_private.fingerprints
    EXECUTE FUNCTION overlook_private.refuse_change();

-- Looks for the retraction, not for the release: a writer with an old snapshot sees neither, and is refused.
CREATE OR REPLACE FUNCTION overlook._refuse_write()
RETURNS trigger LANGUAGE plpgsql VOLATILE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
DECLARE
    name text := (SELECT release FROM overlook_private.ledger WHERE release_id = TG_ARGV[0]::uuid LIMIT 1);
BEGIN
    IF EXISTS (SELECT FROM overlook_private.ledger WHERE release_id = TG_ARGV[0]::uuid AND action = 'retract') THEN
        RETURN NULL;
    END IF;
    RAISE USING ERRCODE = 'OV009',
        MESSAGE = format('%s is frozen: it is the source of the virtual release "%s"', TG_RELID::regclass, name),
        HINT = format('Run overlook.retract(%L) first. With snapshot storage, a source may go on changing.', name);
END
$$;
COMMENT ON FUNCTION overlook._refuse_write() IS 'Internal. Refuses writes to the source of a virtual release.';
