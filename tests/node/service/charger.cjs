// A synthetic wallbox with a car. The library ocpp-rpc makes the connection, logs in, frames the
// calls and checks each one against the OCPP 1.6 schemas. What the wallbox does is written here.
//
// The car is there from the start, and leaves at a line on the input. The output is its state, as
// lines of JSON.
const { RPCClient } = require("ocpp-rpc");
const readline = require("node:readline");

const [endpoint, identity, password] = process.argv.slice(2);
const VOLTS = 230;
const OWN_AMPERES = 32;

const client = new RPCClient({
  endpoint,
  identity,
  password,
  protocols: ["ocpp1.6"],
  strictMode: true,
  backoff: { initialDelay: 200, maxDelay: 500 },
});
const keys = {
  ChargeProfileMaxStackLevel: "2",
  ChargingScheduleAllowedChargingRateUnit: "Current",
  MeterValueSampleInterval: "1",
  MeterValuesSampledData: "Energy.Active.Import.Register",
};
const state = { status: "Preparing", amperes: 0, limit: null, energy_wh: 52000, stops: 0 };
const faults = [];
const profiles = new Map();
let transaction = null;
let hasBooted = false;

const now = () => new Date().toISOString();
const isOpen = () => hasBooted && client.state === RPCClient.OPEN;
const send = (action, request) => client.call(action, request).catch(() => null);

function limit() {
  const time = Date.now();
  const inForce = [...profiles.values()].filter(({ validFrom, validTo, chargingSchedule }) => {
    const start = Date.parse(chargingSchedule.startSchedule);
    const end = start + 1000 * (chargingSchedule.duration ?? Infinity);
    const isValid = !(time < Date.parse(validFrom)) && !(time >= Date.parse(validTo));
    return isValid && start <= time && time < end;
  });
  const [top] = inForce.sort((a, b) => b.stackLevel - a.stackLevel);
  return top ? top.chargingSchedule.chargingSchedulePeriod[0].limit : null;
}

function sendStatus(status = state.status) {
  state.status = status;
  const request = { connectorId: 1, errorCode: "NoError", status, timestamp: now() };
  if (isOpen()) send("StatusNotification", request);
}

// While the node is away, the library queues these and sends them later.
function sendSample(context) {
  const known = {
    "Energy.Active.Import.Register": { value: (state.energy_wh / 1000).toFixed(4), unit: "kWh" },
    "Power.Active.Import": { value: (state.amperes * VOLTS).toFixed(0), unit: "W" },
    "Current.Import": { value: state.amperes.toFixed(1), unit: "A", phase: "L1" },
  };
  const sampledValue = keys.MeterValuesSampledData.split(",").map((measurand) => ({
    measurand,
    context,
    ...known[measurand],
  }));
  const request = { connectorId: 1, meterValue: [{ timestamp: now(), sampledValue }] };
  send("MeterValues", transaction ? { ...request, transactionId: transaction } : request);
}

async function start(idTag) {
  const meterStart = Math.floor(state.energy_wh);
  const request = { connectorId: 1, idTag, meterStart, timestamp: now() };
  const answer = await send("StartTransaction", request);
  if (answer?.idTagInfo.status === "Accepted") transaction = answer.transactionId;
}

async function unplug() {
  const meterStop = Math.floor(state.energy_wh);
  const request = { transactionId: transaction, meterStop, timestamp: now() };
  transaction = null;
  if (await send("StopTransaction", { ...request, reason: "EVDisconnected" })) state.stops += 1;
  sendStatus("Available");
}

client.handle("GetConfiguration", () => ({
  configurationKey: Object.entries(keys).map(([key, value]) => ({ key, value, readonly: false })),
}));
client.handle("ChangeConfiguration", ({ params }) => {
  keys[params.key] = params.value;
  return { status: "Accepted" };
});
client.handle("TriggerMessage", ({ params }) => {
  const isSample = params.requestedMessage === "MeterValues";
  setTimeout(() => (isSample ? sendSample("Trigger") : sendStatus()), 10);
  return { status: "Accepted" };
});
client.handle("RemoteStartTransaction", ({ params }) => {
  if (transaction || state.status !== "Preparing") return { status: "Rejected" };
  setTimeout(start, 10, params.idTag);
  return { status: "Accepted" };
});
client.handle("SetChargingProfile", ({ params }) => {
  profiles.set(params.csChargingProfiles.chargingProfileId, params.csChargingProfiles);
  return { status: "Accepted" };
});
client.handle("ClearChargingProfile", ({ params }) => ({
  status: profiles.delete(params.id) ? "Accepted" : "Unknown",
}));
for (const event of ["strictValidationFailure", "badMessage"]) {
  client.on(event, ({ error }) => faults.push(`${event}: ${error.message}`));
}
client.on("message", ({ message }) => {
  if (String(message).startsWith("[4")) faults.push(String(message));
});

let stepped = Date.now();
setInterval(() => {
  state.energy_wh += (state.amperes * VOLTS * (Date.now() - stepped)) / 3.6e6;
  stepped = Date.now();
  state.limit = limit();
  state.amperes = transaction ? Math.min(state.limit ?? OWN_AMPERES, OWN_AMPERES) : 0;
  const status = state.amperes ? "Charging" : "SuspendedEVSE";
  if (transaction && status !== state.status) sendStatus(status);
  console.log(JSON.stringify({ ...state, faults, profiles: profiles.size, is_connected: isOpen() }));
}, 100);
setInterval(() => transaction && sendSample("Sample.Periodic"), 1000);

const input = readline.createInterface({ input: process.stdin });
input.on("line", unplug);
input.on("close", () => process.exit());

client.connect().then(async () => {
  await client.call("BootNotification", { chargePointVendor: "None", chargePointModel: "Test" });
  hasBooted = true;
  sendStatus();
  await client.call("Heartbeat", {});
});
