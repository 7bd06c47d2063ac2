"""A made-up shop: two years of orders, with long tails of countries, orders for each customer and amounts."""

_ORDERS = """
    SELECT setseed(0.5);
    CREATE TABLE {table} (
        order_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, customer_id integer NOT NULL,
        ordered_on date NOT NULL, country text, category text, amount numeric(10, 2) CHECK (amount >= 0));
    INSERT INTO {table} (customer_id, ordered_on, country, category, amount)
    SELECT customer_id, date '2023-01-01' + floor(731 * random())::int, country,
           (ARRAY['books', 'clothes', 'food', 'games', 'garden', 'home', 'music', 'toys'])
               [1 + floor(8 * random() ^ 1.3)],
           exp(3.6 + 0.6 * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))
    FROM (SELECT n AS customer_id, 'country ' || floor(61 ^ (random() ^ 1.5)) AS country,
                 1 + floor(-4.5 * ln(1 - random()))::int AS orders
          FROM generate_series(1, {customers}) AS n) AS customers, generate_series(1, orders);
    ANALYZE {table}"""


def create_shop(connection, table="orders", customers=30_000):
    """A customer has 5 orders on average. The largest of 60 countries has 30% of them."""
    connection.execute(_ORDERS.format(table=table, customers=customers))
