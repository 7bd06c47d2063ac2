-- Who may read which release. plpython/overlook_core/server/readers.py says how that is stored.

CREATE OR REPLACE VIEW overlook_private.audiences AS
    SELECT release_id, source_id, (
        SELECT readers IS NOT NULL FROM overlook_private.ledger AS latest
        WHERE latest.release_id = published.release_id AND action IN ('publish', 'set_readers')
        ORDER BY entry DESC LIMIT 1) AS restricted
    FROM overlook_private.ledger AS published WHERE action = 'publish';

CREATE OR REPLACE VIEW overlook_private.listed_roles AS
    SELECT relname AS list, grantee, privilege_type = 'SELECT' AS is_reader
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid AND attnum = 1, aclexplode(attacl)
    WHERE relnamespace = 'overlook_readers'::regnamespace AND grantee <> 0;

-- A release is overseen by the curators who could count its rows themselves, and by those who chose its readers.
CREATE OR REPLACE VIEW overlook_private.rights AS
    SELECT release_id, source_id, rolname AS role, restricted, oversees, NOT restricted OR oversees OR EXISTS (
        SELECT FROM overlook_private.listed_roles
        WHERE list = release_id::text::name AND is_reader AND pg_has_role(roles.oid, grantee, 'USAGE')) AS reads
    FROM overlook_private.audiences, pg_roles AS roles,
    LATERAL (SELECT rolsuper OR EXISTS (
        SELECT FROM overlook_private.source_relations AS links JOIN pg_class ON pg_class.oid = relation
        WHERE links.source_id = audiences.source_id AND has_table_privilege(roles.oid, pg_class.oid, 'SELECT')
          AND has_schema_privilege(roles.oid, relnamespace, 'USAGE')
          AND (NOT relrowsecurity OR rolbypassrls OR pg_has_role(roles.oid, relowner, 'USAGE')))) AS rows(sees_all),
    LATERAL (SELECT rolsuper OR pg_has_role(roles.oid, 'overlook_curator', 'USAGE') AND (sees_all OR EXISTS (
        SELECT FROM overlook_private.listed_roles
        WHERE list = release_id::text::name AND NOT is_reader AND pg_has_role(roles.oid, grantee, 'USAGE')))
    ) AS curators(oversees);

CREATE OR REPLACE VIEW overlook_private.readable AS
    SELECT release_id, source_id, restricted FROM overlook_private.rights WHERE role = current_user AND reads;
