suppressMessages(library(dplyr))
connection <- DBI::dbConnect(
  RPostgreSQL::PostgreSQL(),
  host = Sys.getenv("PGHOST"), port = Sys.getenv("PGPORT"), dbname = Sys.getenv("PGDATABASE"),
  user = Sys.getenv("PGUSER"), password = Sys.getenv("PGPASSWORD")
)
writeLines(intersect(DBI::dbListTables(connection), "orders"))
orders <- tbl(connection, "orders")
writeLines(paste(colnames(orders), collapse = " "))

shares <- orders %>%
  filter(paid, region %in% c("east", "west")) %>%
  count(region) %>%
  mutate(share = n / sum(n, na.rm = TRUE)) %>%
  arrange(region) %>%
  collect()
writeLines(paste(shares$region, shares$n, shares$share))
writeLines(format(orders %>% summarise(mean(price, na.rm = TRUE)) %>% pull(), digits = 4))
