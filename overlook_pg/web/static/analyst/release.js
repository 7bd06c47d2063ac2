// What the public views say about a release.

export class Release {
  constructor({ listing, rows, columns, measures, synopses, uncharted, periods }) {
    Object.assign(this, { listing, rows, measures, uncharted, periods, name: listing.release });
    this.period = listing.period_column ?? null;
    this.synopses = synopses.filter((synopsis) => synopsis.kind === "counts");
    this.synopsisCount = synopses.length;
    this.columns = columns.filter((column) => this.holds(column.name));
  }

  column(name) {
    return this.columns.find((column) => column.name === name);
  }

  measure(name) {
    return this.measures.find((measure) => measure.name === name);
  }

  /** Every synopsis of a growing release holds its period. */
  holding(...names) {
    const wanted = names.filter((name) => name !== null);
    if (new Set(wanted).size < wanted.length) return [];
    return this.synopses.filter((synopsis) => wanted.every((name) => name === this.period || synopsis.columns.includes(name)));
  }

  holds(...names) {
    return this.holding(...names).length > 0;
  }

  /** The columns that were published together with these. */
  partners(...names) {
    return this.columns.map((column) => column.name).filter((name) => this.holds(...names, name));
  }
}
