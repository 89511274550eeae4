// Real browsers, kept from looking up any host or doing anything in the background.
import { mkdtempSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { inject } from "vitest";
import { onPath, start } from "./tools.js";

/** `localHosts` lead to loopback, and stand for other sites. */
export const launchChromium = (localHosts = []) =>
  chromium.launch({
    executablePath: onPath("chromium", "chromium-browser", "google-chrome"),
    // People's browsers have this cache.
    ignoreDefaultArgs: ["--disable-back-forward-cache"],
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-gpu",
      "--disable-quic",
      "--disable-sync",
      `--host-resolver-rules=${localHosts.map((host) => `MAP ${host} 127.0.0.1, `).join("")}MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
      "--no-proxy-server",
    ],
  });

const FIREFOX_PREFERENCES = {
  "app.normandy.enabled": false,
  "app.update.auto": false,
  "browser.region.network.url": "",
  "browser.safebrowsing.malware.enabled": false,
  "browser.safebrowsing.phishing.enabled": false,
  "browser.shell.checkDefaultBrowser": false,
  "browser.startup.homepage_override.mstone": "ignore",
  "datareporting.healthreport.uploadEnabled": false,
  "datareporting.policy.dataSubmissionEnabled": false,
  "dom.push.connection.enabled": false,
  "extensions.update.enabled": false,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "network.dns.disabled": true,
  "network.proxy.type": 0,
  "network.trr.mode": 5,
  "toolkit.telemetry.enabled": false,
};

/** Each opens `url`, and keeps it open until `result` comes. */
export const VISITORS = {
  async Chromium(url, result) {
    const browser = await launchChromium();
    try {
      await (await browser.newPage()).goto(url);
      return await result;
    } finally {
      await browser.close();
    }
  },

  async Firefox(url, result, scratch = inject("scratch")) {
    const profile = mkdtempSync(join(scratch, "firefox-"));
    const lines = Object.entries(FIREFOX_PREFERENCES).map(
      ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`,
    );
    writeFileSync(join(profile, "user.js"), lines.join(""));
    const firefox = start(onPath("firefox-esr", "firefox"), ["--headless", "--no-remote", "--profile", profile, url], {
      env: { HOME: profile, MOZ_CRASHREPORTER_DISABLE: "1" },
    });
    try {
      return await firefox.until(result);
    } finally {
      await firefox.stop();
    }
  },
};
