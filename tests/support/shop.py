"""Made-up shops, with two years of orders."""

_ORDERS = """
    SELECT setseed(0.5);
    CREATE TABLE {table} (
        order_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, customer_id integer NOT NULL,
        ordered_on date NOT NULL, country text, category text, amount numeric(10, 2) CHECK (amount >= 0));
    INSERT INTO {table} (customer_id, ordered_on, country, category, amount)
    SELECT customer_id, date '2023-01-01' + floor(731 * random())::int, country,
           (ARRAY['books', 'clothes', 'food', 'games', 'garden', 'home', 'music', 'toys'])
               [1 + floor(8 * random() ^ 1.3)],
           {amount}
    FROM (SELECT n AS customer_id, 'country ' || {country} AS country,
                 {orders} AS orders
          FROM generate_series(1, {customers}) AS n) AS customers, generate_series(1, orders);
    ANALYZE {table}"""

SHAPES = {
    # 1 to 9 orders of 5 to 105 each, from 12 countries that differ threefold in size.
    "even": {
        "orders": "1 + floor(9 * random())::int",
        "amount": "5 + 100 * random()",
        "country": "floor(6 * 3 ^ random()) - 5",
    },
    # Geometric orders and log-normal amounts, from 60 countries of which one has 30% of the customers.
    "long-tailed": {
        "orders": "1 + floor(-4.5 * ln(1 - random()))::int",
        "amount": "exp(3.6 + 0.6 * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))",
        "country": "floor(61 ^ (random() ^ 1.5))",
    },
}


def create_shop(connection, table="orders", shape="even", customers=30_000):
    """A customer has 5 orders on average."""
    connection.execute(_ORDERS.format(table=table, customers=customers, **SHAPES[shape]))
