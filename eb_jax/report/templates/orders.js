const columns = [
  ["item", "Item", String],
  ...kept,
  ["order", "Order", whole],
  ["supplier", "Supplier", String],
  ["order_value", "Value", amount],
  ["status", "Status", (text) => Object.assign(document.createElement("span"), { textContent: text, className: text })],
  ["at_stake", "At stake", amount],
  ["note", "Note", String],
  ["on_hand", "On hand", whole],
  ["on_order", "On order", whole],
  ["lead_time", "Lead time", (periods) => String(Math.round(10 * periods) / 10)],
  ["recent", "Recent sales", bars],
  ["expected_demand", "Expected demand", amount],
  ["stockout_risk", "Risk before arrival", percent],
  ["service_level", "Service after", percent],
  ["reorder_point", "Reorder point", whole],
  ["order_up_to", "Order up to", whole],
  ["excess", "Excess", whole],
];

const filters = [
  ["item", "All items", () => true],
  ["order", "To order", (row) => data.order[row] > 0],
  ["status", "Urgent", (row) => data.status[row] === "urgent"],
  ["status", "Excess stock", (row) => data.status[row] === "excess"],
  // Many rows say why their order differs from their levels, and that calls for nothing.
  ["note", "With a note", (row) => !/^(the levels give|$)/.test(data.note[row])],
];

listItems(columns, filters, "at_stake");
