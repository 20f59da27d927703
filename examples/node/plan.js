// Plans a scenario of circular orbits and point targets, from the .proto files alone.
//   node plan.js SCENARIO.json ADDRESS
//   node plan.js SCENARIO.json VISIBILITY TRANSFER OPTIMIZER
// REPHASE_CA_FILE turns TLS on, and REPHASE_TOKEN is sent as a bearer token.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const [scenarioFile, ...addresses] = process.argv.slice(2);
if (![1, 3].includes(addresses.length)) {
  console.error("Usage: node plan.js SCENARIO.json (ADDRESS | VISIBILITY TRANSFER OPTIMIZER)");
  process.exit(2);
}

const { REPHASE_CA_FILE, REPHASE_TOKEN } = process.env;
const credentials = REPHASE_CA_FILE
  ? grpc.credentials.createSsl(readFileSync(REPHASE_CA_FILE))
  : grpc.credentials.createInsecure();
const metadata = new grpc.Metadata();
metadata.set("x-request-id", randomUUID());
if (REPHASE_TOKEN) metadata.set("authorization", `Bearer ${REPHASE_TOKEN}`);

const names = ["visibility", "transfer", "optimizer"];
const api = grpc.loadPackageDefinition(
  loader.loadSync(
    names.map((name) => `rephase_api/${name}/v1/${name}.proto`),
    { includeDirs: [fileURLToPath(new URL("../../proto", import.meta.url))], keepCase: true, enums: String },
  ),
).rephase_api;
const visibility = new api.visibility.v1.VisibilityService(addresses[0], credentials);
const transfer = new api.transfer.v1.TransferService(addresses[1] ?? addresses[0], credentials);
const optimizer = new api.optimizer.v1.OptimizerService(addresses[2] ?? addresses[0], credentials);

/** Sends all the requests, and gives all the answers. */
function exchange(call, requests) {
  for (const request of requests) call.write(request);
  call.end();
  return call.toArray();
}

function horizonOf({ start, duration_s, step_s, stage_count }) {
  const steps = Math.floor(duration_s / step_s);
  const stage_boundaries = Array.from({ length: stage_count + 1 }, (_, s) => Math.floor((s * steps) / stage_count));
  return { start: { seconds: Math.floor(Date.parse(start) / 1000) }, step_s, stage_boundaries };
}

/** One run of steps for each target, from its start up to but not including its end. */
function rewardsOf({ start, step_s, targets }, steps) {
  const stepAt = (time) =>
    Math.min(steps, Math.max(0, Math.ceil((Date.parse(time) - Date.parse(start)) / 1000 / step_s)));
  const first_step = targets.map((target) => (target.start ? stepAt(target.start) : 0));
  return {
    target: [...targets.keys()],
    first_step,
    step_count: targets.map((target, i) => (target.end ? stepAt(target.end) : steps) - first_step[i]),
    reward: targets.map((target) => target.reward ?? 1),
    min_satellites: targets.map((target) => target.min_satellites ?? 1),
  };
}

async function plan(scenario) {
  const horizon = horizonOf(scenario);
  const rewards = rewardsOf(scenario, horizon.stage_boundaries.at(-1));
  const targets = scenario.targets.map(({ name, latitude_deg, longitude_deg }) => ({
    name,
    point: { latitude_deg, longitude_deg },
    min_elevation_deg: scenario.min_elevation_deg,
  }));

  // 1. Where each satellite may go.
  const generateSlots = promisify(visibility.GenerateSlots).bind(visibility);
  const satellites = [];
  for (const [index, { name, circular, budget_m_s }] of scenario.satellites.entries()) {
    const { slots } = await generateSlots({ orbit: { circular }, grid: scenario.slots, budget_m_s }, metadata);
    satellites.push({ index, name, orbit: { circular }, slot_sets: [slots] });
  }

  // 2. What each slot sees, and what each move costs.
  const answers = await exchange(visibility.ComputeVisibility(metadata), [
    { horizon },
    { targets: { targets } },
    { rewards },
    ...satellites.map((satellite) => ({ slots: { satellite } })),
  ]);
  for (const satellite of satellites) {
    answers.push(...(await transfer.ComputeCosts({ mover: { horizon, satellite } }, metadata).toArray()));
  }
  for (const warning of answers.flatMap((answer) => answer.warnings ?? [])) console.error(warning);

  // 3. Both go to the optimizer as they came.
  const header = {
    stage_boundaries: horizon.stage_boundaries,
    target_count: targets.length,
    budgets: scenario.satellites.map(({ budget_m_s }) => ({ delta_v_m_s: budget_m_s })),
  };
  const parts = [{ header }, { rewards }, ...answers.map(({ visibility, costs }) => ({ visibility, costs }))];
  const progress = await exchange(optimizer.Solve(metadata), [{ options: {} }, ...parts.map((part) => ({ part }))]);
  const { paths, reward = 0, upper_bound, proven_optimal = false } = progress.at(-1).solution;

  const moves = ({ index, name, slot_sets: [slots] }) => ({
    name,
    stages: paths[index].slots.map((slot, stage) => ({
      delta_v_m_s: paths[index].delta_v_m_s[stage],
      offset: Object.fromEntries(Object.entries(slots).map(([angle, values]) => [angle, values[slot]])),
    })),
  });
  return { reward, upper_bound, proven_optimal, satellites: satellites.map(moves) };
}

try {
  console.log(JSON.stringify(await plan(JSON.parse(readFileSync(scenarioFile, "utf8"))), null, 2));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
