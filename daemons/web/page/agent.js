// Requests to the agent, and the addresses of pages.
//
// Names and tags are bytes, so each comes as a word: `shown` is for reading, and `key`, which is
// percent-encoded, for requests and addresses. A key is never decoded here.

// Each parameter is a key, a number or a list of them. Empty ones are left out.
function query(parameters) {
  return Object.entries(parameters)
    .flatMap(([name, value]) => [value ?? ""].flat().filter(one => one !== "").map(one => `${name}=${one}`))
    .join("&");
}

export const addressOf = (route, parameters) => `${route}?${query(parameters)}`;
export const pageOf = parameters => `#${query(parameters)}`;

// What the address bar asks for. Whoever made the link, each value comes out as a plain key.
export function currentPage() {
  const pairs = location.hash.slice(1).split("&").map(pair => pair.split(/=(.*)/s));
  const all = wanted => pairs.filter(([name]) => name === wanted)
    .map(([, value = ""]) => value.replace(/[^\w.~%-]/gu, encodeURIComponent));
  return {object: all("object")[0], in: all("in")[0] ?? "", text: all("text")[0], tag: all("tag")};
}

// For keys that come from the address bar alone.
export function readable(key) {
  try {
    return decodeURIComponent(key);
  } catch {
    return key;
  }
}

// `signal` ends it when its page is left. A failure has the agent's sentence as its message.
export async function request(route, parameters, signal, method = "GET") {
  const response = await fetch(addressOf(route, parameters), {signal, method}).catch(error => {
    throw signal?.aborted ? error : new Error("The agent does not answer. Is \"sheaf web\" still running?");
  });
  if (!response.ok)
    throw new Error((await response.text()).trim());
  return response;
}

export const ask = async (...terms) => (await request(...terms)).json();

// Tells the agent that a look at an image or a recording is a new one.
export const newView = () => crypto.getRandomValues(new Uint32Array(1))[0];

export async function pause(milliseconds, signal) {
  await new Promise(resolve => setTimeout(resolve, milliseconds));
  signal.throwIfAborted();
}

// Makes a runner of tasks that lets only so many be under way.
export function limited(most) {
  const waiting = [];
  return async task => {
    if (most > 0)
      most--;
    else
      await new Promise(resolve => waiting.push(resolve));
    try {
      return await task();
    } finally {
      if (waiting.length > 0)
        waiting.shift()();
      else
        most++;
    }
  };
}
