-- Run once, by the image. The service owns its database and is no superuser.
\set password `cat /run/restwave/postgres/restwave`
CREATE ROLE restwave LOGIN PASSWORD :'password';
CREATE DATABASE restwave OWNER restwave;
