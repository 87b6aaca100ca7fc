--
-- PostgreSQL database cluster dump
--

\restrict abwYiRAOf0WfMmtP3qW64f9DV7qjq4KVb0wHkefSEU255gFy30y1hPaSoHPfox0

SET default_transaction_read_only = off;

SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;

--
-- Roles
--

CREATE ROLE postgres;
ALTER ROLE postgres WITH SUPERUSER INHERIT CREATEROLE CREATEDB LOGIN REPLICATION BYPASSRLS;
CREATE ROLE release_admin;
ALTER ROLE release_admin WITH NOSUPERUSER INHERIT NOCREATEROLE NOCREATEDB NOLOGIN NOREPLICATION BYPASSRLS;
COMMENT ON ROLE release_admin IS 'Created by a kysely-rls migration';
CREATE ROLE release_user;
ALTER ROLE release_user WITH NOSUPERUSER INHERIT NOCREATEROLE NOCREATEDB NOLOGIN NOREPLICATION NOBYPASSRLS;
COMMENT ON ROLE release_user IS 'Created by a kysely-rls migration';

--
-- User Configurations
--






\unrestrict abwYiRAOf0WfMmtP3qW64f9DV7qjq4KVb0wHkefSEU255gFy30y1hPaSoHPfox0

--
-- PostgreSQL database cluster dump complete
--

