// The API reference, drawn from the server's own OpenAPI spec.

import { getJson } from "./api.js";
import { h } from "./dom.js";
import { offerThemes } from "./shell/theme.js";

const LIMITS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };

const joined = (items, separator) => items.flatMap((item, i) => (i ? [separator, item] : [item]));
const prose = (text = "") => text.split("`").map((part, i) => (i % 2 ? h("code", part) : part));

function typeOf(schema = {}) {
  if (schema === true) return "anything";
  const name = schema.$ref?.split("/").at(-1);
  if (name) return h("a", { href: `#${name}` }, name);
  if (schema.anyOf) return joined(schema.anyOf.map(typeOf), " or ");
  if (schema.enum) return schema.enum.join(" | ");
  if (schema.items) return ["list of ", typeOf(schema.items)];
  if (schema.additionalProperties) return ["mapping to ", typeOf(schema.additionalProperties)];
  const limits = Object.keys(LIMITS).filter((key) => key in schema);
  return [schema.format ?? schema.type, limits.map((key) => ` ${LIMITS[key]} ${schema[key]}`)];
}

function table(entries) {
  const row = ({ name, schema, required, description = schema.description, in: place }) => {
    const preset =
      ["string", "number", "boolean"].includes(typeof schema.default) && schema.default !== "";
    const remarks = [place, required && "required", preset && `default ${schema.default}`];
    const named = [h("code", name), h("small", remarks.filter(Boolean).join(", "))];
    return h(
      "tr",
      h("th", { scope: "row" }, named),
      h("td", typeOf(schema)),
      h("td", prose(description)),
    );
  };
  return entries.length > 0 && h("table", h("tbody", entries.map(row)));
}

function properties({ properties: all = {}, required = [] } = {}) {
  return table(
    Object.entries(all).map(([name, schema]) => ({
      name,
      schema,
      required: required.includes(name),
    })),
  );
}

function contents(label, content = { "no body": {} }) {
  return Object.entries(content).map(([type, { schema }]) => [
    h("p", h("b", label), ` ${type} `, schema?.$ref && typeOf(schema)),
    properties(schema),
  ]);
}

function operation({
  method,
  path,
  description,
  parameters = [],
  requestBody,
  responses,
  security,
}) {
  const [status, { content }] = Object.entries(responses)[0];
  return h(
    "section.card.stack",
    h(
      "h3.row",
      h("span.badge.running", method.toUpperCase()),
      h("code", path),
      security && h("span.badge", "token"),
    ),
    description.split("\n\n").map((paragraph) => h("p", prose(paragraph))),
    table(parameters),
    requestBody && contents("Body", requestBody.content),
    contents(status, content),
  );
}

function model([name, schema]) {
  const about = schema.description && h("p", prose(schema.description));
  return h(
    "section.card.stack",
    { id: name },
    h("h3", name),
    about,
    properties(schema) || h("p", typeOf(schema)),
  );
}

offerThemes(document.getElementById("theme"));
const spec = await getJson("openapi.json");
const operations = Object.entries(spec.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, details]) => ({ method, path, ...details })),
);
const page = document.getElementById("page");
for (const tag of new Set(operations.map(({ tags }) => tags[0]))) {
  page.append(h("h2", tag), ...operations.filter(({ tags }) => tags[0] === tag).map(operation));
}
page.append(h("h2", "Models"), ...Object.entries(spec.components.schemas).map(model));
document.getElementById(location.hash.slice(1))?.scrollIntoView();
