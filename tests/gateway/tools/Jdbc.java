import java.sql.*;
import java.util.*;

/** Prints one line for each thing that it tries. */
public class Jdbc {
    public static void main(String[] arguments) throws Exception {
        Map<String, String> env = System.getenv();
        String url = "jdbc:postgresql://" + env.get("PGHOST") + ":" + env.get("PGPORT") + "/" + env.get("PGDATABASE");
        try (Connection connection = DriverManager.getConnection(url, env.get("PGUSER"), env.get("PGPASSWORD"))) {
            DatabaseMetaData catalog = connection.getMetaData();
            print(catalog.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME");
            print(catalog.getColumns(null, "public", "orders", "%"), "COLUMN_NAME");
            catalog.getPrimaryKeys(null, "public", "orders");
            catalog.getImportedKeys(null, "public", "orders");
            catalog.getIndexInfo(null, "public", "orders", false, true);
            catalog.getTablePrivileges(null, "public", "orders");

            // From its fifth run, the driver names the statement and takes binary results.
            PreparedStatement below = connection.prepareStatement("SELECT count(*) FROM orders WHERE items < ?");
            List<String> counts = new ArrayList<>();
            for (int bound = 0; bound < 8; bound++) {
                below.setInt(1, bound);
                counts.addAll(values(below.executeQuery(), "count"));
            }
            System.out.println(String.join(" ", counts));

            connection.setAutoCommit(false);
            PreparedStatement regions = connection.prepareStatement("SELECT region, count(*) FROM orders GROUP BY 1");
            ResultSetMetaData columns = regions.getMetaData();
            System.out.println(columns.getColumnTypeName(1) + " " + columns.getColumnTypeName(2));
            regions.setFetchSize(1);
            print(regions.executeQuery(), "count");
            System.out.println(regions.getWarnings() == null ? "silent" : "warned");
            connection.setAutoCommit(true);

            Statement statement = connection.createStatement();
            statement.setQueryTimeout(1);
            printFailure(statement, "SELECT pg_sleep(30)");
            statement.setQueryTimeout(0);
            printFailure(statement, "SELECT * FROM orders");
            statement.execute("SET overlook.intervals = on");
            System.out.println(below.executeQuery().getMetaData().getColumnCount());
        }
    }

    static List<String> values(ResultSet rows, String column) throws SQLException {
        List<String> found = new ArrayList<>();
        while (rows.next()) found.add(rows.getString(column));
        return found;
    }

    static void print(ResultSet rows, String column) throws SQLException {
        System.out.println(String.join(" ", values(rows, column)));
    }

    static void printFailure(Statement statement, String text) {
        try {
            statement.execute(text);
        } catch (SQLException error) {
            System.out.println(error.getSQLState());
        }
    }
}
