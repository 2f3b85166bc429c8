// Run by tests/it/page.rs. The tests share two daemons, and each builds on the models of those before.

import assert from "node:assert/strict";
import { test } from "node:test";

import * as format from "../../web/format.js";
import { call, eventually, inspect, setting, visit } from "./browser.js";

/** @import { Locator, Page } from "playwright-core" */
/** @import { Sensor } from "../../web/api.js" */

const { open, locked, tokens, markupId, roads, plain } = setting;
const steps = [...roads.steps];

/** @param {number} count */
async function stream(count) {
  for (const step of steps.splice(0, count)) await call(open, "POST", "roads/observations", step);
}

/**
 * @param {Page} page
 * @param {string} name
 */
function heading(page, name) {
  return page.getByRole("heading", { name, exact: true }).waitFor();
}

/**
 * The text starts with `value`, rounded to three digits or more.
 * @param {string} text
 * @param {number} value
 */
function assertRounded(text, value) {
  assert.ok(Math.abs(parseFloat(text) - value) <= 0.005 * Math.abs(value), `${text} for ${value}`);
}

/**
 * @param {Locator} element
 * @param {number} value
 */
function shows(element, value) {
  return eventually(async () => assertRounded(await element.innerText(), value));
}

/** @param {Page} page */
function mapPicture(page) {
  return page
    .locator("canvas")
    .evaluate((/** @type {HTMLCanvasElement} */ canvas) => canvas.toDataURL());
}

test("it goes from no models to a live map without a reload", () =>
  visit(open, {}, async (page) => {
    await heading(page, "No models yet");
    await inspect(page, "no-models");
    await call(open, "PUT", "roads", roads.spec);
    await heading(page, "No readings yet");
    await inspect(page, "no-readings");
    await call(open, "POST", "roads/observations", roads.history);
    await stream(30);
    await heading(page, "Network");

    const { quality } = await call(open, "GET", "roads");
    const rows = page.locator("#quality tbody tr");
    await shows(rows.last().locator("td").first(), quality.at(-1).rmse);
    await shows(rows.last().locator("td").nth(1), quality.at(-1).baseline_rmse);
    assert.equal(await rows.count(), quality.length);
    await page.locator(".chart .band").waitFor();
    await inspect(page, "sensors");

    const byEstimate = await mapPicture(page);
    await page.getByLabel("Uncertainty").check();
    await page.getByText("Standard deviation").waitFor();
    await eventually(async () => assert.ok((await mapPicture(page)) !== byEstimate));
    await inspect(page, "uncertainty");
  }));

test("a sensor whose id is markup stays text, and its chart follows the stream", () =>
  visit(open, {}, async (page) => {
    await page.locator(".chart .band").waitFor();
    await page.getByLabel("Find a sensor").fill("onerror");
    await page.keyboard.press("Enter");
    await heading(page, `Sensor ${markupId}`);
    await page.reload();
    await heading(page, `Sensor ${markupId}`);

    const query = new URLSearchParams({ sensor: markupId, horizon: "1h" });
    for (const value of [47.5, 21.5]) {
      const time = steps.shift()?.split("\n")[1].split(",")[0];
      await call(
        open,
        "POST",
        "roads/observations",
        `time,sensor,speed\n${time},${markupId},${value}\n`,
      );
      const figures = page.locator(".view dd");
      await shows(figures.first(), value);
      await shows(figures.last(), (await call(open, "GET", `roads/forecast?${query}`)).at(-1).mean);
    }
    await page.locator(".chart svg").press("ArrowRight");
    await page.locator(".chart svg").press("ArrowLeft");
    assert.match(await page.locator(".chart .tooltip").innerText(), /Reading 21\.5$/);
    assert.equal(await page.locator("main img").count(), 0);
    await inspect(page, "markup");
    await stream(2);
  }));

test("an anomaly leads to its sensor, and two sensors give a travel time", () =>
  visit(open, {}, async (page) => {
    const time = steps.shift()?.split("\n")[1].split(",")[0];
    await call(open, "POST", "roads/observations", `time,sensor,speed\n${time},S005,900\n`);
    const row = page.locator(".episodes tr", { hasText: /S005.*High.*Going on.*900/ });
    await row.getByRole("button").click();
    await heading(page, "Sensor S005");

    await page.getByRole("button", { name: "From the chosen sensor" }).click();
    await page.getByLabel("To", { exact: true }).fill(markupId);
    await page.getByLabel("Distance").fill("12");
    const segments = ["S005", markupId].map((sensor) => ({ sensor, length: 6 }));
    const reply = await page.request.post(`${open}/v1/models/roads/travel-time`, {
      data: { segments },
    });
    await shows(page.locator(".trip dd").first(), (await reply.json()).mean / 60);
    await page.locator(".trip .band").waitFor();
    await inspect(page, "route");
    await stream(4);
  }));

test("the map answers the mouse and the keyboard", () =>
  visit(`${open}/#model=roads&sensor=S005`, {}, async (page) => {
    /** @type {Sensor[]} */
    const sensors = (await call(open, "GET", "roads/sensors")).sensors;
    const fromWest = [...sensors].sort((a, b) => Number(a.longitude) - Number(b.longitude));
    await heading(page, "Sensor S005");
    await eventually(async () => {
      await page.keyboard.press("Tab");
      assert.equal(await page.evaluate(() => document.activeElement?.tagName), "CANVAS");
    });
    for (const [key, end] of /** @type {const} */ ([
      ["ArrowLeft", 0],
      ["ArrowRight", sensors.length - 1],
    ])) {
      for (let i = 0; i < sensors.length; i++) await page.keyboard.press(key);
      await heading(page, `Sensor ${fromWest[end].id}`);
    }

    const box = await page.locator("canvas").boundingBox();
    assert.ok(box);
    const tooltip = page.locator(".map .tooltip strong");
    let pointed = "";
    for (let i = 0; i < 400 && ["", fromWest.at(-1)?.id].includes(pointed); i++) {
      await page.mouse.move(
        box.x + (box.width * ((i % 20) + 0.5)) / 20,
        box.y + (box.height * (((i * 0.37) % 9) + 0.5)) / 10,
      );
      pointed = (await tooltip.allTextContents()).join();
    }
    await page.mouse.down();
    await page.mouse.up();
    await heading(page, `Sensor ${pointed}`);

    const whole = await mapPicture(page);
    await page.getByLabel("Zoom in").click();
    await eventually(async () => assert.ok((await mapPicture(page)) !== whole));
  }));

test("a plain model answers its form, and slices along the chosen input", () =>
  visit(`${open}/#model=roads`, {}, async (page) => {
    await call(open, "PUT", "surface", plain.spec);
    await page.getByRole("link", { name: /^surface/ }).press("Enter");
    await heading(page, "No rows yet");
    await call(open, "POST", "surface/observations", plain.rows);
    await page.getByLabel("a", { exact: true }).fill("1.5");
    await page.getByLabel("b", { exact: true }).fill("0.25");
    await page.keyboard.press("Enter");
    const mean = async (/** @type {string} */ query) =>
      (await call(open, "GET", `surface/predict?${query}`)).predictions[0].mean;
    await shows(page.locator("#answer dd").first(), await mean("a=1.5&b=0.25"));

    await page.getByLabel("Along").selectOption("b");
    await page.getByLabel("to", { exact: true }).fill("3");
    await page.keyboard.press("Tab");
    await call(open, "POST", "surface/observations", plain.more);
    const expected = await mean("a=1.5&b=3");
    await eventually(async () => {
      await page.locator(".chart svg").press("End");
      const [, shown] =
        /^b = 3\.00\nMean (\S+)/.exec(await page.locator(".chart .tooltip").innerText()) ?? [];
      assertRounded(shown, expected);
    });
    await inspect(page, "plain");

    await page.getByLabel("a", { exact: true }).fill("1e300");
    await page.keyboard.press("Enter");
    await page.getByRole("alert").filter({ hasText: '"a"' }).waitFor();
    await inspect(page, "refused-query");
  }));

test("categories, and inputs with awkward names, reach the model", async () => {
  const inputs = ["__proto__", markupId];
  const factors = [{ kind: "squared_exponential", inputs, lengthscales: [1, 1] }];
  const spec = {
    target: "<b>y</b>",
    inputs,
    noise_variance: 0.01,
    kernel: [{ variance: 100, factors }],
    categories: { [markupId]: { "007": 0, 7: 9 } },
    support: [
      [1, "007"],
      [1, "7"],
    ],
  };
  await call(open, "PUT", "awkward", JSON.stringify(spec));
  await call(open, "POST", "awkward/observations", `${inputs},<b>y</b>\n1,007,12\n1,7,-5\n`);
  await visit(`${open}/#model=awkward`, {}, async (page) => {
    await shows(page.locator("#answer dd").first(), 12);
    await page.getByLabel(markupId, { exact: true }).fill("7");
    await page.keyboard.press("Enter");
    await shows(page.locator("#answer dd").first(), -5);
    assert.equal(await page.locator("main img, main b").count(), 0);
  });
  await call(open, "DELETE", "awkward");
});

test("times keep the model's clock across daylight saving, and large numbers stay apart", () => {
  assert.equal(format.moment("2025-03-30T00:15:00-03:30").short, "30 Mar, 00:15");
  const [from, change, to] = ["00:00:00+01:00", "03:00:00+02:00", "04:00:00+02:00"].map((time) =>
    format.epochSeconds(`2025-03-30T${time}`),
  );
  const ticks = format.timeTicks(from, to, 3, (time) => (time < change ? 3600 : 7200));
  assert.deepEqual(
    ticks.map((tick) => tick.label),
    ["30 Mar", "01:00", "03:00", "04:00"],
  );
  const far = format.estimate({ mean: 5_400_000.25, lower: 5_400_000, upper: 5_400_000.5 });
  assert.deepEqual(far, { mean: "5,400,000.25", interval: "5,400,000.00 to 5,400,000.50" });
});

test("it fits a phone, in the dark too", async () => {
  const phone = { viewport: { width: 360, height: 740 }, hasTouch: true, deviceScaleFactor: 2 };
  await visit(
    `${open}/#${new URLSearchParams({ model: "roads", sensor: markupId })}`,
    { ...phone, colorScheme: "dark" },
    async (page) => {
      await page.getByLabel("6 h").tap();
      await page.locator(".chart .band").waitFor();
      await inspect(page, "phone-sensors");
      await page.getByRole("link", { name: /^surface/ }).tap();
      await page.locator("#answer dd").first().waitFor();
      await inspect(page, "phone-plain");
    },
  );
});

test("it says what is wrong, and recovers", () =>
  visit(`${open}/#model=roads&sensor=nowhere`, {}, async (page) => {
    await page.getByRole("alert").filter({ hasText: "nowhere" }).waitFor();
    await page.context().setOffline(true);
    await page.getByRole("alert").filter({ hasText: "Trying again" }).waitFor();
    await inspect(page, "offline");
    await page.context().setOffline(false);
    await page.getByText("Live", { exact: true }).waitFor();
    await page.getByRole("link", { name: /^surface/ }).click();
    await heading(page, "Query");
    await call(open, "DELETE", "surface");
    await heading(page, "No such model");
  }));

test("it asks for a token, and keeps a good one through a reload", () =>
  visit(locked, {}, async (page) => {
    await call(locked, "PUT", "secret", plain.spec);
    await heading(page, "This daemon needs a token");
    const enter = async (/** @type {string} */ token) => {
      await page.keyboard.insertText(token);
      await Promise.all([page.waitForResponse("**/v1/models"), page.keyboard.press("Enter")]);
    };
    await enter("a-token-that-nobody-issued");
    await page.getByText("That token was refused").waitFor();
    await enter(tokens.write);
    await page.getByRole("alert").filter({ hasText: "scope" }).waitFor();
    await inspect(page, "token");
    await enter(tokens.read);
    await page.locator("#answer dd").first().waitFor();
    await page.reload();
    await heading(page, "secret");
    await page.getByRole("button", { name: "Forget token" }).click();
    await heading(page, "This daemon needs a token");
    assert.equal(await page.getByText("secret").count(), 0);
  }));

test("10,000 sensors add no elements, and any one can be found", () =>
  visit(`${open}/#model=roads`, {}, async (page) => {
    // The daemon's own sensors come last, after copies that spiral around them.
    await page.route("**/sensors", async (route) => {
      const json = await call(open, "GET", "roads/sensors");
      const copies = Array.from({ length: 10_000 - json.sensors.length }, (_, i) => {
        const sensor = json.sensors[i % json.sensors.length];
        const [north, east] = [Math.sin(i), Math.cos(i)].map((way) => (way * Math.sqrt(i)) / 100);
        return {
          ...sensor,
          id: `copy ${i}`,
          x: sensor.x + east,
          y: sensor.y + north,
        };
      });
      await route.fulfill({ json: { ...json, sensors: [...copies, ...json.sensors] } });
    });
    await page.reload();
    await page.getByLabel("Map of 10,000 sensors").waitFor();
    await page.getByLabel("Find a sensor").pressSequentially("S007");
    await heading(page, "Sensor S007");
    await page.locator(".chart .band").waitFor();
    assert.ok((await page.locator("*").count()) < 600);
    await inspect(page, "large");
  }));

/**
 * @param {Page} page
 * @param {string} name
 * @param {string} text
 */
function drop(page, name, text) {
  return page.locator(".drop").evaluate(
    (zone, file) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([file.text], file.name));
      zone.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    },
    { name, text },
  );
}

test("a dropped file becomes a fitted model with a forecast", () =>
  visit(`${open}/#new`, {}, async (page) => {
    const marked = "<img src=x onerror=alert(1)>";
    const lines = ["when,site,count," + marked];
    for (let hour = 0; hour < 72; hour++)
      for (const site of [1, 2]) {
        const count = site * (50 + 20 * Math.sin(hour / 3.82)) + ((hour * 7) % 5);
        const when = new Date(Date.UTC(2024, 0, 1, hour)).toISOString();
        lines.push(`${when},gate ${site},${count.toFixed(1)},${marked}`);
      }
    await heading(page, "A new model");
    await drop(page, "gate counts.csv", lines.join("\n"));
    const button = page.getByRole("button", { name: "Fit and forecast" });
    await button.waitFor();
    const chosen = await page.locator("form option:checked").allInnerTexts();
    assert.deepEqual(chosen, ["count", "when", "site"]);
    await inspect(page, "first-run");

    // A wrong choice leaves no model behind.
    const target = page.getByRole("combobox", { name: "Predict" });
    await target.selectOption(marked);
    await button.click();
    await page.locator(".first-run .problem", { hasText: "not a number" }).waitFor();
    await target.selectOption("count");
    await button.click();
    await heading(page, "gate-counts");
    await page.locator("#fits td", { hasText: "Adopted" }).waitFor();
    await page.locator(".chart .band").waitFor();
    await inspect(page, "fitted");
    assert.equal((await call(open, "GET", "gate-counts")).rows, 144);
  }));

test("only an admin can create a model", () =>
  visit(`${locked}/#new`, {}, async (page) => {
    await page.getByLabel("Token").fill(tokens.read);
    await page.getByRole("button", { name: "Continue" }).click();
    await drop(page, "rows.csv", plain.rows);
    await page.locator(".first-run .problem", { hasText: "admin scope" }).waitFor();
  }));
