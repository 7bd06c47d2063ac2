-- For anyone to call. None reads a table or a stored key.

CREATE OR REPLACE FUNCTION overlook._quantize(value text, type oid, spec jsonb)
RETURNS text LANGUAGE plpython3u STABLE SET search_path = pg_catalog, pg_temp AS $$
@load@
return module("server.blocks").quantize(value, type, spec)
$$;
COMMENT ON FUNCTION overlook._quantize(text, oid, jsonb) IS 'Internal. overlook.quantize on text, as PL/Python takes no polymorphic argument.';

CREATE OR REPLACE FUNCTION overlook.quantize(value anycompatible, spec jsonb)
RETURNS anycompatible LANGUAGE plpgsql STABLE @wrapper_settings@ SET DateStyle = 'ISO, MDY' AS $$
BEGIN
    RETURN overlook._unwrap(overlook._quantize(
        CASE WHEN value IS NOT NULL THEN concat(value) END, pg_typeof(value), spec)) #>> '{}';
END
$$;
COMMENT ON FUNCTION overlook.quantize(anycompatible, jsonb) IS
    'The lower bound of the value''s cell, or NULL for missing. spec is one entry of a policy''s "columns".';

CREATE OR REPLACE FUNCTION overlook.badic_decomposition(low bigint, high bigint, branching integer)
RETURNS TABLE (start bigint, size bigint) LANGUAGE plpython3u STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
@load@
return module("server.blocks").badic_decomposition(low, high, branching)
$$;
COMMENT ON FUNCTION overlook.badic_decomposition(bigint, bigint, integer) IS
    'The fewest aligned nodes, with sizes that are powers of branching, that tile the cells [low, high).';

CREATE OR REPLACE FUNCTION overlook.laplace_noise(key bytea, node bigint[], scale numeric)
RETURNS bigint LANGUAGE plpython3u STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
@load@
return module("server.blocks").laplace_noise(key, node, scale)
$$;
COMMENT ON FUNCTION overlook.laplace_noise(bytea, bigint[], numeric) IS
    'The discrete Laplace noise of a node under a 32-byte key of your own: always the same for the same arguments.';
