--
-- PostgreSQL database dump
--

\restrict pbyiK6pCVyCaGHrcAZNuvbDsgJqBle0ucGs3iYvkmjc3KPqAUVbAz5sCcNI1kX3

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

SET default_tablespace = '';

--
-- Name: items; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.items (
    id integer NOT NULL,
    tenant text NOT NULL,
    owner_id integer NOT NULL
)
PARTITION BY LIST (tenant);

ALTER TABLE ONLY public.items FORCE ROW LEVEL SECURITY;


ALTER TABLE public.items OWNER TO postgres;

--
-- Name: item_ids; Type: VIEW; Schema: public; Owner: postgres
--

CREATE VIEW public.item_ids WITH (security_invoker='true') AS
 SELECT items.tenant,
    items.id
   FROM public.items;


ALTER TABLE public.item_ids OWNER TO postgres;

SET default_table_access_method = heap;

--
-- Name: items_rest; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.items_rest (
    id integer NOT NULL,
    tenant text NOT NULL,
    owner_id integer NOT NULL
);


ALTER TABLE public.items_rest OWNER TO postgres;

--
-- Name: kysely_migration; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.kysely_migration (
    name character varying(255) NOT NULL,
    "timestamp" character varying(255) NOT NULL
);


ALTER TABLE public.kysely_migration OWNER TO postgres;

--
-- Name: kysely_migration_lock; Type: TABLE; Schema: public; Owner: postgres
--

CREATE TABLE public.kysely_migration_lock (
    id character varying(255) NOT NULL,
    is_locked integer DEFAULT 0 NOT NULL
);


ALTER TABLE public.kysely_migration_lock OWNER TO postgres;

--
-- Name: items_rest; Type: TABLE ATTACH; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.items ATTACH PARTITION public.items_rest DEFAULT;


--
-- Data for Name: items_rest; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.items_rest VALUES (1, 'a', 1);
INSERT INTO public.items_rest VALUES (2, 'b', 2);


--
-- Data for Name: kysely_migration; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.kysely_migration VALUES ('0001_tables', '2026-12-24T09:08:44.494Z');
INSERT INTO public.kysely_migration VALUES ('0002_tenants', '2026-12-24T09:08:44.531Z');


--
-- Data for Name: kysely_migration_lock; Type: TABLE DATA; Schema: public; Owner: postgres
--

INSERT INTO public.kysely_migration_lock VALUES ('migration_lock', 0);


--
-- Name: items items_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (tenant, id);


--
-- Name: items_rest items_rest_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.items_rest
    ADD CONSTRAINT items_rest_pkey PRIMARY KEY (tenant, id);


--
-- Name: kysely_migration_lock kysely_migration_lock_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.kysely_migration_lock
    ADD CONSTRAINT kysely_migration_lock_pkey PRIMARY KEY (id);


--
-- Name: kysely_migration kysely_migration_pkey; Type: CONSTRAINT; Schema: public; Owner: postgres
--

ALTER TABLE ONLY public.kysely_migration
    ADD CONSTRAINT kysely_migration_pkey PRIMARY KEY (name);


--
-- Name: items_rest_pkey; Type: INDEX ATTACH; Schema: public; Owner: postgres
--

ALTER INDEX public.items_pkey ATTACH PARTITION public.items_rest_pkey;


--
-- Name: items; Type: ROW SECURITY; Schema: public; Owner: postgres
--

ALTER TABLE public.items ENABLE ROW LEVEL SECURITY;

--
-- Name: items owner_delete; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY owner_delete ON public.items AS RESTRICTIVE FOR DELETE USING ((( SELECT (current_setting('rls.bypass_rls'::text, true) = 'true'::text)) OR (owner_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif"))));


--
-- Name: items owner_update; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY owner_update ON public.items AS RESTRICTIVE FOR UPDATE USING ((( SELECT (current_setting('rls.bypass_rls'::text, true) = 'true'::text)) OR (owner_id = ( SELECT (NULLIF(current_setting('rls.user_id'::text, true), ''::text))::integer AS "nullif"))));


--
-- Name: items rls_allow; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_allow ON public.items USING (true) WITH CHECK (true);


--
-- Name: items rls_bypass; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_bypass ON public.items USING (( SELECT (current_setting('rls.bypass_rls'::text, true) = 'true'::text))) WITH CHECK (( SELECT (current_setting('rls.bypass_rls'::text, true) = 'true'::text)));


--
-- Name: items rls_isolate_tenant; Type: POLICY; Schema: public; Owner: postgres
--

CREATE POLICY rls_isolate_tenant ON public.items AS RESTRICTIVE USING ((( SELECT (current_setting('rls.bypass_rls'::text, true) = 'true'::text)) OR (tenant = ( SELECT NULLIF(current_setting('rls.tenant'::text, true), ''::text) AS "nullif")))) WITH CHECK ((( SELECT (current_setting('rls.bypass_rls'::text, true) = 'true'::text)) OR (tenant = ( SELECT NULLIF(current_setting('rls.tenant'::text, true), ''::text) AS "nullif"))));


--
-- Name: SCHEMA public; Type: ACL; Schema: -; Owner: pg_database_owner
--

GRANT USAGE ON SCHEMA public TO release_user;


--
-- Name: TABLE items; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.items TO release_user;


--
-- Name: TABLE item_ids; Type: ACL; Schema: public; Owner: postgres
--

GRANT SELECT ON TABLE public.item_ids TO release_user;


--
-- PostgreSQL database dump complete
--

\unrestrict pbyiK6pCVyCaGHrcAZNuvbDsgJqBle0ucGs3iYvkmjc3KPqAUVbAz5sCcNI1kX3

