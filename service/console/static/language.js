// Words, numbers and times in the chosen language.

import en from "./en.js";
import pt from "./pt-BR.js";

export const LANGUAGES = { en, "pt-BR": pt };
export const NOTHING = "–";

const preferred = localStorage.getItem("language") ?? (navigator.language.startsWith("pt") ? "pt-BR" : "en");
export let language = preferred in LANGUAGES ? preferred : "en";

export function setLanguage(chosen) {
  language = chosen;
  localStorage.setItem("language", chosen);
}

export function t(key, values = {}, fallback = key) {
  return (LANGUAGES[language][key] ?? fallback).replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);
}

// The controller's reasons are English sentences. Each `reason.` text of en.js is also the pattern for one.
const PATTERNS = Object.keys(en)
  .filter((key) => key.startsWith("reason."))
  .map((key) => {
    const source = en[key].replace(/\{(\w+)\}/g, (_, name) => `(?<${name}>${name === "n" ? "\\d+" : ".+?"})`);
    return [key, new RegExp(`^${source}$`, "s")];
  });

export function reason(sentence) {
  const translated = (clause) => {
    const [key, pattern] = PATTERNS.find(([, each]) => each.test(clause)) ?? [];
    return key ? t(key, clause.match(pattern).groups) : clause;
  };
  return sentence.split("; ").map(translated).join("; ");
}

const formats = new Map();

export function number(value, digits = 0) {
  if (value === null || value === undefined) return NOTHING;
  const key = `${language} ${digits}`;
  if (!formats.has(key)) {
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
    formats.set(key, new Intl.NumberFormat(language, { ...options, useGrouping: "min2" }));
  }
  return formats.get(key).format(value);
}

export function delay(seconds) {
  return seconds === null ? NOTHING : `${seconds >= 0.5 ? "+" : ""}${number(seconds)} s`;
}

export function clock(seconds) {
  if (seconds === null) return "--:--:--";
  const ofDay = ((Math.floor(seconds) % 86400) + 86400) % 86400;
  return new Date(ofDay * 1000).toISOString().slice(11, 19);
}

export function shortened(text, most) {
  return text.length > most ? `${text.slice(0, Math.max(1, most - 1)).trimEnd()}…` : text;
}
