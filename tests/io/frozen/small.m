function mpc = small
% Synthetic figures, with one of each thing that the reader must adjust or leave out.
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	90	0	0	0	1	1	0	230	1	1.1	0.9;
	7	1	30	0	0	0	2	1	0	230	1	1.1	0.9;
	9	4	11	0	0	0	2	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	0	0	1	100	1	150	30; % NG
	7	0	0	0	0	1	100	1	60	0; % WIND
	2	0	0	0	0	1	100	0	40	0; % NG
	2	-5	0	0	0	1	100	1	0	-8; % LOAD
];
mpc.gencost = [
	2	200	10	3	0.1	20	100	0;
	1	0	0	2	0	0	60	120;
	2	0	0	2	30	0	0	0;
	2	0	0	2	0	0	0	0;
];
mpc.branch = [
	1	2	0	0.1	0	0	0	0	0	0	1	-360	360;
	2	7	0	0.2	0	80	0	0	1.05	3	1	-360	360;
	1	7	0	0.3	0	80	0	0	0	0	0	-360	360;
];
mpc.dcline = [
	1	7	1	0	0	0	0	1	1	-10	25	0	0	0	0	0	0.01;
];
mpc.areas = [1 1];
