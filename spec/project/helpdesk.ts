/** A running app's schema, with the usual irregularities, and a row or two for each of two tenants. */
export const HELPDESK = `
  create schema extensions;
  create extension citext schema extensions;
  create table plans (id serial primary key, name text not null, seats integer);
  create table plan_features (plan_id integer references plans, feature text, primary key (plan_id, feature));
  create table countries (code text primary key, name text);
  create table workspaces (id bigserial primary key, name text, plan_id integer references plans);
  create table users (
    id serial primary key, email extensions.citext unique, password_hash text,
    current_workspace_id bigint references workspaces
  );
  create table sessions (token text primary key, user_id integer not null references users);
  create table workspace_members (
    workspace_id bigint references workspaces, user_id integer references users, primary key (workspace_id, user_id)
  );
  create table addresses (id serial primary key, city text, country text references countries);
  create table customers (
    id serial primary key, workspace_id bigint not null references workspaces, email extensions.citext,
    address_id integer references addresses
  );
  create sequence ticket_numbers;
  create function next_code(prefix text) returns text language sql as $$ select prefix || nextval('public.ticket_numbers') $$;
  revoke execute on function next_code from public;
  create table tickets (
    id serial primary key, workspace_id bigint not null references workspaces,
    code text not null default next_code('T'), subject text,
    customer_id integer references customers, merged_into integer references tickets
  );
  create table replies (id serial primary key, ticket_id integer not null references tickets on delete cascade, body text,
    quoted_id integer references replies on delete set null);
  create table attachments (id serial primary key, reply_id integer not null references replies on delete cascade);
  create table tags (id serial primary key, owner_workspace bigint not null references workspaces, name text);
  create table reply_tags (
    reply_id integer references replies on delete cascade, tag_id integer references tags on delete cascade,
    primary key (reply_id, tag_id)
  );
  create table macros (id serial primary key, workspace_id bigint references workspaces, body text);
  create table events (workspace_id bigint not null, day date not null) partition by range (day);
  create table events_all partition of events default;
  create table referrals (
    from_workspace bigint not null references workspaces, to_workspace bigint not null references workspaces
  );
  create table changes (id bigserial primary key, payload jsonb);
  create function log_change() returns trigger language plpgsql as $$
    begin insert into public.changes (payload) values (to_jsonb(new)); return new; end $$;
  create trigger log_change after insert or update on tickets for each row execute function log_change();
  create schema billing;
  create table billing.invoice_lines (id serial primary key, workspace_id bigint not null references workspaces);
  create schema queue;
  create table queue.jobs (id serial primary key, payload jsonb);
  create view open_tickets as select id, workspace_id, subject from tickets;
  create view logins as select email from users;
  create materialized view ticket_counts as select workspace_id, count(*) from tickets group by 1;

  insert into workspaces (name) values ('One'), ('Two');
  insert into countries values ('no', 'Norway');
  insert into users (email) values ('one@example.com'), ('two@example.com');
  insert into workspace_members values (1, 1), (2, 2);
  insert into customers (workspace_id, email) values (1, 'Ann@example.com'), (2, 'Ann@example.com');
  insert into tickets (workspace_id) values (1), (2);
  insert into replies (ticket_id) values (1), (2);
  insert into attachments (reply_id) values (1), (2);
  insert into tags (owner_workspace) values (1), (2);
  insert into reply_tags values (1, 1), (2, 2);
  insert into macros (workspace_id) values (1), (2), (null);
  insert into events values (1, now()), (2, now());
  insert into billing.invoice_lines (workspace_id) values (1), (2)`
