-- Last, so that none fires during the installation. Their functions are in 32_sources.sql and 37_gate.sql.

CREATE EVENT TRIGGER overlook_source_dropped ON sql_drop EXECUTE FUNCTION overlook_private.unlink_dropped_sources();

CREATE EVENT TRIGGER overlook_source_renamed ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'ALTER VIEW', 'ALTER MATERIALIZED VIEW', 'ALTER FOREIGN TABLE', 'ALTER SCHEMA')
    EXECUTE FUNCTION overlook_private.note_renamed_sources();

CREATE EVENT TRIGGER overlook_wait_for_scans ON ddl_command_end
    WHEN TAG IN ('CREATE INDEX', 'CREATE STATISTICS', 'ALTER SCHEMA')
    EXECUTE FUNCTION overlook_private.wait_for_scans();

ALTER EVENT TRIGGER overlook_source_dropped ENABLE ALWAYS;
ALTER EVENT TRIGGER overlook_source_renamed ENABLE ALWAYS;
ALTER EVENT TRIGGER overlook_wait_for_scans ENABLE ALWAYS;
