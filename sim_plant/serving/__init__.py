"""Serves a twin as a device, so that a run or any other client reaches it over a real link."""

from sim_plant.serving.opc_ua import serve_opc_ua
from sim_plant.serving.serial_port import serve_dcon, serve_modbus_rtu
from sim_plant.serving.served import Served
from sim_plant.serving.tcp import serve_modbus_tcp

__all__ = ["Served", "serve_dcon", "serve_modbus_rtu", "serve_modbus_tcp", "serve_opc_ua"]
