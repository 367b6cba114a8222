const columns = [
  ["item", "Item", data.fans ? openable : String],
  ...kept,
  ["quantity", "Stock", whole],
  ["held", "On hand", whole],
  ["order", "Order", whole],
  ["profit", "Expected profit", signed],
  ["sold", "Sold", whole],
  ["recent", "Recent sales", bars],
  ["expected", "Expected demand", amount],
  ["high", "Likely range", (high, row) => `${whole(data.low[row])}\u2013${whole(high)}`],
  ["service", "Service level", percent],
  ["fill", "Fill rate", percent],
  ["naive", "Naive stock", whole],
  ["note", "Note", String],
];

const filters = [
  ["item", "All items", () => true],
  ["quantity", "Stocked", (row) => data.quantity[row] > 0],
  ["quantity", "Not stocked", (row) => data.quantity[row] === 0],
  ["order", "To order", (row) => data.order[row] > 0],
  ["held", "More on hand than planned", (row) => data.held[row] > data.quantity[row]],
  ["naive", "Differs from naive", (row) => data.naive[row] !== data.quantity[row]],
  ["note", "With a note", (row) => data.note[row] !== ""],
];

listItems(columns, filters, "profit");
