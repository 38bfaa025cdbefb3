// Requests to the server, with the API key that was entered.
export async function request(route, options = {}) {
  const key = sessionStorage.getItem("key");
  const response = await fetch(route, { ...options, headers: key ? { "X-API-Key": key } : {} });
  if (response.status === 401) {
    document.getElementById("login").hidden = false;
    throw new Error(key ? "That API key is wrong." : "Enter the API key.");
  }
  if (!response.ok) throw Object.assign(new Error((await response.json()).detail), { status: response.status });
  return response;
}

export async function call(route, options = {}) {
  const response = await request(route, options);
  return response.status === 204 ? null : response.json();
}
