--
-- PostgreSQL database dump
--

\restrict Ieb3LfC6eMlAv30nAddxtB3c0Va6V5HhQitx7ZbtjhufdVk53jXJDDBxUHtqbHX

-- Dumped from database version 15.18
-- Dumped by pg_dump version 15.18

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: billing; Type: SCHEMA; Schema: -; Owner: postgres
--

CREATE SCHEMA billing;


ALTER SCHEMA billing OWNER TO postgres;

--
-- Name: kysely_rls_undo_6b5fa8e9fb38(); Type: FUNCTION; Schema: public; Owner: postgres
--

CREATE FUNCTION public.kysely_rls_undo_6b5fa8e9fb38() RETURNS text
    LANGUAGE sql
    SET search_path TO ''
    AS $_$select $rls${
  "version": 1,
  "migration": "0004_invoices",
  "skip": [],
  "restore": [
    "alter table only \"billing\".\"invoices\" alter column \"account_id\" set default 0",
    "grant SELECT on billing.invoices to release_user"
  ]
}$rls$$_$;


ALTER FUNCTION public.kysely_rls_undo_6b5fa8e9fb38() OWNER TO postgres;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: invoices; Type: TABLE; Schema: billing; Owner: postgres
--

CREATE TABLE billing.invoices (
    id integer NOT NULL,
    account_id bigint DEFAULT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint NOT NULL,
    total numeric NOT NULL,
    region text NOT NULL,
    due date NOT NULL
);

ALTER TABLE ONLY billing.invoices FORCE ROW LEVEL SECURITY;


ALTER TABLE billing.invoices OWNER TO postgres;

--
-- Name: exports; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.exports (
    org_id uuid,
    body text
);


ALTER TABLE public.exports OWNER TO postgres;

--
-- Name: history; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.history (
    name character varying(255) NOT NULL,
    "timestamp" character varying(255) NOT NULL
);


ALTER TABLE public.history OWNER TO postgres;

--
-- Name: history_lock; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.history_lock (
    id character varying(255) NOT NULL,
    is_locked integer DEFAULT 0 NOT NULL
);


ALTER TABLE public.history_lock OWNER TO postgres;

--
-- Name: members; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.members (
    org_id uuid NOT NULL,
    user_id integer NOT NULL,
    rank text NOT NULL
);


ALTER TABLE public.members OWNER TO postgres;

--
-- Name: notes; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.notes (
    id integer NOT NULL,
    org_id uuid DEFAULT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid NOT NULL,
    author_id integer NOT NULL,
    team_id integer,
    title text NOT NULL,
    shared boolean DEFAULT false NOT NULL
);

ALTER TABLE ONLY public.notes FORCE ROW LEVEL SECURITY;


ALTER TABLE public.notes OWNER TO postgres;

--
-- Name: notes_id_seq; Type: SEQUENCE; Schema: public; Owner: postgres
--

CREATE SEQUENCE public.notes_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


ALTER TABLE public.notes_id_seq OWNER TO postgres;

--
-- Name: notes_id_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: postgres
--

ALTER SEQUENCE public.notes_id_seq OWNED BY public.notes.id;


--
-- Name: orgs; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.orgs (
    id uuid NOT NULL,
    name text NOT NULL
);

ALTER TABLE ONLY public.orgs FORCE ROW LEVEL SECURITY;


ALTER TABLE public.orgs OWNER TO postgres;

--
-- Name: plans; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.plans (
    name text NOT NULL
);


ALTER TABLE public.plans OWNER TO postgres;

--
-- Name: notes id; Type: DEFAULT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.notes ALTER COLUMN id SET DEFAULT nextval('public.notes_id_seq'::regclass);


--
-- Data for Name: invoices; Type: TABLE DATA; Schema: billing; Owner: postgres
--

INSERT INTO billing.invoices VALUES (1, 1, 10, 'eu', '2020-01-01');
INSERT INTO billing.invoices VALUES (2, 2, 20, 'eu', '2020-01-01');


--
-- Data for Name: exports; Type: TABLE DATA; Schema: public; Owner: postgres
--



--
-- Data for Name: history; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.history VALUES ('0001_tables', '2026-12-24T09:08:43.753Z');
INSERT INTO public.history VALUES ('0002_tenants', '2026-12-24T09:08:43.804Z');
INSERT INTO public.history VALUES ('0003_grants_by_hand', '2026-12-24T09:08:43.989Z');
INSERT INTO public.history VALUES ('0004_invoices', '2026-12-24T09:08:44.016Z');


--
-- Data for Name: history_lock; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.history_lock VALUES ('migration_lock', 0);


--
-- Data for Name: members; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.members VALUES ('00000000-0000-4000-8000-000000000001', 1, 'admin');
INSERT INTO public.members VALUES ('00000000-0000-4000-8000-000000000002', 2, 'admin');


--
-- Data for Name: notes; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.notes VALUES (1, '00000000-0000-4000-8000-000000000001', 1, NULL, 'Note 1', false);
INSERT INTO public.notes VALUES (2, '00000000-0000-4000-8000-000000000002', 2, NULL, 'Note 2', false);


--
-- Data for Name: orgs; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.orgs VALUES ('00000000-0000-4000-8000-000000000001', 'Acme');
INSERT INTO public.orgs VALUES ('00000000-0000-4000-8000-000000000002', 'Globex');


--
-- Data for Name: plans; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.plans VALUES ('free');


--
-- Name: notes_id_seq; Type: SEQUENCE SET; Schema: public; Owner: postgres
--

SELECT pg_catalog.setval('public.notes_id_seq', 2, true);


--
-- Name: invoices invoices_pkey; Type: CONSTRAINT; Schema: billing; Owner: postgres
--

ALTER TABLE ONLY billing.invoices
    ADD CONSTRAINT invoices_pkey PRIMARY KEY (id);


--
-- Name: history_lock history_lock_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.history_lock
    ADD CONSTRAINT history_lock_pkey PRIMARY KEY (id);


--
-- Name: history history_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (name);


--
-- Name: members members_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (org_id, user_id);


--
-- Name: notes notes_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);


--
-- Name: notes notes_title_key; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_title_key UNIQUE (title);


--
-- Name: orgs orgs_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.orgs
    ADD CONSTRAINT orgs_pkey PRIMARY KEY (id);


--
-- Name: plans plans_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.plans
    ADD CONSTRAINT plans_pkey PRIMARY KEY (name);


--
-- Name: notes_org_id_idx; Type: INDEX; Schema: public; Owner: postgres
--

CREATE INDEX notes_org_id_idx ON public.notes USING btree (org_id);


--
-- Name: exports exports_org_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.exports
    ADD CONSTRAINT exports_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);


--
-- Name: members members_org_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);


--
-- Name: notes notes_org_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_org_id_fkey FOREIGN KEY (org_id) REFERENCES public.orgs(id);


--
-- Name: invoices approval; Type: POLICY; Schema: billing; Owner: postgres
--

CREATE POLICY approval ON billing.invoices AS RESTRICTIVE FOR INSERT WITH CHECK (((total <= ( SELECT (NULLIF(current_setting('rls.limit'::text, true), ''::text))::numeric AS "nullif")) AND (due >= ( SELECT (NULLIF(current_setting('rls.today'::text, true), ''::text))::date AS "nullif")) AND ((( SELECT (NULLIF(current_setting('rls.until'::text, true), ''::text))::timestamp with time zone AS "nullif") > now()) AND ((( SELECT (NULLIF(current_setting('rls.claims'::text, true), ''::text))::jsonb AS "nullif") ->> 'scope'::text) = 'billing'::text))));


--
-- Name: invoices; Type: ROW SECURITY; Schema: billing; Owner: postgres
--

ALTER TABLE billing.invoices ENABLE ROW LEVEL SECURITY;

--
-- Name: invoices region; Type: POLICY; Schema: billing; Owner: postgres
--

CREATE POLICY region ON billing.invoices AS RESTRICTIVE USING ((region = ( SELECT NULLIF(current_setting('rls.region'::text, true), ''::text) AS "nullif")));


--
-- Name: invoices rls_allow; Type: POLICY; Schema: billing; Owner: postgres
--

CREATE POLICY rls_allow ON billing.invoices USING (true) WITH CHECK (true);


--
-- Name: invoices rls_isolate_account_id; Type: POLICY; Schema: billing; Owner: postgres
--

CREATE POLICY rls_isolate_account_id ON billing.invoices AS RESTRICTIVE USING ((account_id = ( SELECT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint AS "nullif"))) WITH CHECK ((account_id = ( SELECT (NULLIF(current_setting('billing.account'::text, true), ''::text))::bigint AS "nullif")));


--
-- Name: notes admins_delete; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY admins_delete ON public.notes FOR DELETE TO release_user USING ((EXISTS ( SELECT members.user_id
   FROM public.members
  WHERE ((members.org_id = notes.org_id) AND (members.user_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (members.rank = 'admin'::text)))));


--
-- Name: notes admins_select; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY admins_select ON public.notes FOR SELECT TO release_user USING ((EXISTS ( SELECT members.user_id
   FROM public.members
  WHERE ((members.org_id = notes.org_id) AND (members.user_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (members.rank = 'admin'::text)))));


--
-- Name: notes author; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY author ON public.notes USING ((author_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif"))) WITH CHECK (((author_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif")) AND (title <> 'it''s'::text)));


--
-- Name: members; Type: ROW SECURITY; Schema: public; Owner: postgres
--

ALTER TABLE public.members ENABLE ROW LEVEL SECURITY;

--
-- Name: notes not_frozen; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY not_frozen ON public.notes AS RESTRICTIVE FOR UPDATE USING (((( SELECT (NULLIF(current_setting('rls.frozen'::text, true), ''::text))::boolean AS "nullif") IS NOT TRUE) AND (CURRENT_USER <> 'guest'::name)));


--
-- Name: notes; Type: ROW SECURITY; Schema: public; Owner: postgres
--

ALTER TABLE public.notes ENABLE ROW LEVEL SECURITY;

--
-- Name: orgs; Type: ROW SECURITY; Schema: public; Owner: postgres
--

ALTER TABLE public.orgs ENABLE ROW LEVEL SECURITY;

--
-- Name: members rls_allow_select; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_allow_select ON public.members FOR SELECT USING (true);


--
-- Name: orgs rls_allow_select; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_allow_select ON public.orgs FOR SELECT USING (true);


--
-- Name: orgs rls_allow_update; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_allow_update ON public.orgs FOR UPDATE USING (true) WITH CHECK (true);


--
-- Name: orgs rls_isolate_id; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_isolate_id ON public.orgs AS RESTRICTIVE USING ((id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))) WITH CHECK ((id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")));


--
-- Name: members rls_isolate_org_id; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_isolate_org_id ON public.members AS RESTRICTIVE USING ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))) WITH CHECK ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")));


--
-- Name: notes rls_isolate_org_id; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_isolate_org_id ON public.notes AS RESTRICTIVE USING ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif"))) WITH CHECK ((org_id = ( SELECT (NULLIF(current_setting('rls.org_id'::text, true), ''::text))::uuid AS "nullif")));


--
-- Name: notes team; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY team ON public.notes FOR SELECT USING (((shared = true) OR (team_id = ANY (( SELECT (NULLIF(current_setting('rls.team_ids'::text, true), ''::text))::integer[] AS "nullif")::integer[]))));


--
-- Name: SCHEMA billing; Type: ACL; Schema: -; Owner: postgres
--

GRANT USAGE ON SCHEMA billing TO release_admin;
GRANT USAGE ON SCHEMA billing TO release_user;


--
-- Name: SCHEMA public; Type: ACL; Schema: -; Owner: pg_database_owner
--

GRANT USAGE ON SCHEMA public TO release_admin;
GRANT USAGE ON SCHEMA public TO release_user;


--
-- Name: FUNCTION kysely_rls_undo_6b5fa8e9fb38(); Type: ACL; Schema: public; Owner: postgres
--

REVOKE ALL ON FUNCTION public.kysely_rls_undo_6b5fa8e9fb38() FROM PUBLIC;


--
-- Name: TABLE invoices; Type: ACL; Schema: billing; Owner: postgres
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE billing.invoices TO release_user;
GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE billing.invoices TO release_admin;


--
-- Name: TABLE exports; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT ON TABLE public.exports TO release_user;


--
-- Name: TABLE members; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.members TO release_admin;
GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.members TO release_user;


--
-- Name: TABLE notes; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.notes TO release_admin;
GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.notes TO release_user;


--
-- Name: SEQUENCE notes_id_seq; Type: ACL; Schema: public; Owner: postgres
--

GRANT USAGE ON SEQUENCE public.notes_id_seq TO release_admin;
GRANT USAGE ON SEQUENCE public.notes_id_seq TO release_user;


--
-- Name: TABLE orgs; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.orgs TO release_admin;
GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.orgs TO release_user;


--
-- Name: TABLE plans; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.plans TO release_admin;
GRANT SELECT ON TABLE public.plans TO release_user;


--
-- PostgreSQL database dump complete
--

\unrestrict Ieb3LfC6eMlAv30nAddxtB3c0Va6V5HhQitx7ZbtjhufdVk53jXJDDBxUHtqbHX

