import assert from "node:assert/strict";
import { ROOT, runScript } from "../../support/mod.ts";

for (const version of ["1", "1.4.0"]) {
  Deno.test(`@opentelemetry/api@${version} has the types that Weft uses, and works`, async () => {
    const { code, stdout, stderr } = await runScript(
      `
      import byDefault, * as api from "npm:@opentelemetry/api@${version}";
      import { Service } from "@weft/weft";
      import { instrument } from "@weft/weft/otel";
      import type { Api } from "${new URL("diagnostics/otel/_api.ts", ROOT)}";

      export const used: Api[] = [api, byDefault];
      await using service = new Service();
      using _whole = instrument(service, api);
      using _default = instrument(service, byDefault);
      // @ts-expect-error A part of the API is not enough.
      export const wrong = () => instrument(service, api.trace);
      console.log(await service.async(() => "ran"));
    `,
      ["--check", "--quiet", "--allow-read"],
    );
    assert.deepEqual([code, stdout, stderr], [0, "ran\n", ""]);
  });
}
