-- The doors into plpython/. Its modules are rows of overlook_private.code, so dumps and standbys carry them.
-- Each body names the code's digest: after an upgrade, open connections load the new code by themselves.

CREATE OR REPLACE FUNCTION overlook._load()
RETURNS void LANGUAGE plpython3u STABLE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
import importlib, importlib.machinery, importlib.util, marshal, os, sys

# numpy's linear algebra would start threads, which do not belong in a backend.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
modules = {row["module"]: row for row in plpy.execute("SELECT * FROM overlook_private.code")}

class Importer:
    overlook = True

    def find_spec(self, name, path, target=None):
        if name in modules:
            return importlib.machinery.ModuleSpec(name, self, is_package=modules[name]["is_package"])

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        row = modules[module.__name__]
        stamp = importlib.util.MAGIC_NUMBER + importlib.util.source_hash(row["source"].encode())
        if (row["compiled"] or b"").startswith(stamp):
            exec(marshal.loads(row["compiled"][len(stamp):]), module.__dict__)
        else:
            exec(compile(row["source"], module.__name__, "exec"), module.__dict__)

for name in [name for name in sys.modules if name.partition(".")[0] == "overlook_core"]:
    del sys.modules[name]
for key in [key for key in GD if str(key).startswith("overlook ")]:
    del GD[key]
sys.meta_path[:] = [Importer(), *(finder for finder in sys.meta_path if not hasattr(finder, "overlook"))]
GD["overlook @digest@"] = lambda name: importlib.import_module("overlook_core." + name)
$$;
COMMENT ON FUNCTION overlook._load() IS 'Internal. Makes the stored Python code importable in this backend.';

-- Compiling would take half of what a connection's first query adds to the imports. As in a .pyc file, the stamp
-- names the Python version and the source, and the source is used if either differs.
CREATE OR REPLACE FUNCTION overlook_private.compile(module text, source text, earlier bytea)
RETURNS bytea LANGUAGE plpython3u STABLE SET search_path = pg_catalog, pg_temp AS $$
import importlib.util, marshal

stamp = importlib.util.MAGIC_NUMBER + importlib.util.source_hash(source.encode())
code = compile(source, module, "exec")
if earlier and (not earlier.startswith(stamp) or marshal.loads(earlier[len(stamp):]) == code):
    return earlier
return stamp + marshal.dumps(code)
$$;
COMMENT ON FUNCTION overlook_private.compile(text, text, bytea) IS
    'Internal. A module''s bytecode. Gives back the earlier one if loading it would run this very source.';
UPDATE overlook_private.code SET compiled = overlook_private.compile(module, source, NULL);

CREATE OR REPLACE FUNCTION overlook._unwrap(reply text)
RETURNS json LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    error json;
BEGIN
    IF NOT starts_with(reply COLLATE "C", '!') THEN
        RETURN reply;
    END IF;
    error := substr(reply, 2);
    IF error ->> 'hint' IS NULL THEN
        RAISE USING ERRCODE = error ->> 'sqlstate', MESSAGE = error ->> 'message';
    END IF;
    RAISE USING ERRCODE = error ->> 'sqlstate', MESSAGE = error ->> 'message', HINT = error ->> 'hint';
END
$$;
COMMENT ON FUNCTION overlook._unwrap(text) IS 'Internal. Gives a reply''s JSON, or raises its error without a Python traceback.';

CREATE OR REPLACE FUNCTION overlook._answer(
    request text, release text, arguments jsonb, cells bytea DEFAULT NULL, weights bytea DEFAULT NULL)
RETURNS text LANGUAGE plpython3u STABLE @private_settings@ AS $$
@load@
return module("server.analyst").answer(request, release, arguments or "{}", cells, weights)
$$;
COMMENT ON FUNCTION overlook._answer(text, text, jsonb, bytea, bytea) IS 'Internal. The one way from an analyst to a release.';

CREATE OR REPLACE FUNCTION overlook._read_as_owner()
RETURNS void LANGUAGE plpython3u STABLE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
@load@
module("postgres.spi").run_waiting("overlook_owner")
$$;
COMMENT ON FUNCTION overlook._read_as_owner() IS 'Internal. Runs the query that overlook._answer has left in memory, and refuses any other call.';

CREATE OR REPLACE FUNCTION overlook._ask(
    request text, release text, arguments jsonb, cells bytea DEFAULT NULL, weights bytea DEFAULT NULL)
RETURNS json LANGUAGE sql STABLE AS $$
    SELECT overlook._unwrap(overlook._answer(request, release, arguments, cells, weights))
$$;
COMMENT ON FUNCTION overlook._ask(text, text, jsonb, bytea, bytea) IS 'Internal. The JSON answer to an analyst''s request.';

CREATE OR REPLACE FUNCTION overlook._curate(request text, arguments jsonb)
RETURNS text LANGUAGE plpython3u VOLATILE @private_settings@ @scan_settings@ SET row_security = on AS $$
@load@
return module("server.curator").curate(request, arguments or "{}")
$$;
COMMENT ON FUNCTION overlook._curate(text, jsonb) IS 'Internal. Carries out a curator''s request with the curator''s own rights.';

CREATE OR REPLACE FUNCTION overlook._as_owner()
RETURNS void LANGUAGE plpython3u VOLATILE SECURITY DEFINER @private_settings@ SET row_security = on AS $$
@load@
module("postgres.spi").run_waiting("overlook_owner")
$$;
COMMENT ON FUNCTION overlook._as_owner() IS 'Internal. Runs the step that overlook._curate has left in memory, and refuses any other call.';

CREATE OR REPLACE FUNCTION overlook_private.as_scanner()
RETURNS void LANGUAGE plpython3u VOLATILE SECURITY DEFINER @private_settings@ @scan_settings@ @plan_settings@ AS $$
@load@
module("postgres.spi").run_waiting("overlook_scanner")
$$;
COMMENT ON FUNCTION overlook_private.as_scanner() IS 'Internal. Scans the source of a virtual release, with no right to any key.';

CREATE OR REPLACE FUNCTION overlook_private.random_key()
RETURNS bytea LANGUAGE plpython3u VOLATILE SET search_path = pg_catalog, pg_temp AS $$
import os
return os.urandom(32)
$$;
COMMENT ON FUNCTION overlook_private.random_key() IS 'Internal. A fresh AES-256 key from the operating system.';
