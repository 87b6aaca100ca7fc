// Where Node can `require` an ES module, mocha tries that first, and tsx then compiles the spec to CommonJS.
// Only specs with a top-level `await` would be imported, so lib/ and spec/support would each load twice.
Object.defineProperty(process.features, 'require_module', { value: false })
