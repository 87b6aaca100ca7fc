/** PostgreSQL's aggregates that are commonly met. */
export const AGGREGATE: RegExp =
  /^(count|sum|avg|min|max|every|bool_(and|or)|(array|string|jsonb?|jsonb?_object)_agg)$/

/** These give the elements of their argument. */
export const SPREADING: RegExp = /^(unnest|jsonb?_array_elements_text)$/

/** Each call gives a value that no row has. */
export const GENERATING: RegExp = /^(nextval|gen_random_(uuid|bytes)|uuid_generate_v(1|1mc|4)|uuidv[47])$/

/** These give one text, which depends on the arguments alone. */
export const TEXT_FUNCTION: RegExp =
  /^(lower|upper|btrim|ltrim|rtrim|split_part|substr|substring|left|right|replace|regexp_replace|md5|encode|concat|concat_ws|jsonb?_extract_path_text|jsonb?_typeof)$/

/** These give one value, which depends on the arguments alone. */
export const PURE: RegExp =
  /^(length|char_length|octet_length|cardinality|array_(length|position|append|remove|cat|to_string)|string_to_array|starts_with|strpos|position|abs|round|floor|ceil|num_(non)?nulls|to_jsonb?|row_to_json|jsonb?_(build_(object|array)|array_length|extract_path|set|strip_nulls)|decode|digest|hmac|crypt|sha\d+|convert_to|format|date_trunc|date_part|extract|timezone|to_char|to_timestamp|make_interval)$/

/** These give one value too. Any other function of PostgreSQL's may be an aggregate, or give a set. */
export const SCALAR: RegExp =
  /^(current_setting|set_config|now|(transaction|statement|clock)_timestamp|random|gen_salt|pg_notify|pg_trigger_depth|pg_has_role|pg_(try_)?advisory_\w+|uuid|text)$/

/** These run SQL that is given as text. */
export const RUNS_SQL: RegExp =
  /^((query|table|cursor|schema|database)_to_xml\w*|ts_stat|ts_rewrite|crosstab\d?|connectby|dblink\w*)$/

/** A rollback does not undo what these do. */
export const REACHES_OUT: RegExp =
  /^(dblink\w*|http\w*|setval|lo_export|pg_(terminate|cancel)_backend|pg_file_\w+)$/

export function isScalar(name: string): boolean {
  return [GENERATING, TEXT_FUNCTION, PURE, SCALAR].some((names) => names.test(name))
}
