-- Roles belong to the cluster, so another database may have made them already.
--   overlook_analyst  asks questions
--   overlook_curator  publishes what it can read, and asks questions
--   overlook_owner    runs the functions that read keys and counts; has no members
--   overlook_scanner  reads the sources of virtual releases, and nothing else; has no members
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['overlook_analyst', 'overlook_curator', 'overlook_owner', 'overlook_scanner'] LOOP
        IF to_regrole(name) IS NULL THEN
            BEGIN
                EXECUTE format('CREATE ROLE %I NOLOGIN', name);
            EXCEPTION WHEN duplicate_object OR unique_violation THEN
                NULL;  -- an install into another database got there first
            END;
        END IF;
    END LOOP;
    IF NOT pg_has_role('overlook_curator', 'overlook_analyst', 'MEMBER') THEN
        GRANT overlook_analyst TO overlook_curator;
    END IF;
END
$$;
