// What the public views say about a release.

export class Release {
  constructor(listing, { rows, columns, synopses, uncharted }) {
    Object.assign(this, { listing, rows, uncharted, name: listing.release });
    this.synopses = synopses.filter((synopsis) => synopsis.kind === "counts");
    this.columns = columns.filter((column) => this.holds(column.name));
  }

  column(name) {
    return this.columns.find((column) => column.name === name);
  }

  holding(...names) {
    const wanted = names.filter((name) => name !== null);
    if (new Set(wanted).size < wanted.length) return [];
    return this.synopses.filter((synopsis) => wanted.every((name) => synopsis.columns.includes(name)));
  }

  holds(...names) {
    return this.holding(...names).length > 0;
  }

  /** The columns that were published together with these. */
  partners(...names) {
    return this.columns.map((column) => column.name).filter((name) => this.holds(...names, name));
  }
}
